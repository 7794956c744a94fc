"""The estimate beyond three dimensions, where no mesh can be afforded. A second network solves the error equation."""
