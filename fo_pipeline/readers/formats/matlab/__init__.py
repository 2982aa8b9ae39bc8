"""MATLAB files: a workspace of arrays, structs and tables, in which the recording has to be found."""
