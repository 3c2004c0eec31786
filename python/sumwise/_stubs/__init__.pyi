# The types of `sumwise._core`, a file for each part of the bindings.
