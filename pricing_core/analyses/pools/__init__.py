"""Independent parametric bonds held together: the moments and the law of their return."""
