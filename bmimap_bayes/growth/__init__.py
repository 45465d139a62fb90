"""One child: the LMS formulae and the reference charts."""
