"""From files and frames, however they are laid out, to rows with known columns."""
