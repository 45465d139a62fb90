"""How far true zBMI falls from the mapping: learned, saved and added to draws."""
