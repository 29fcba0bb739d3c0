"""The library of small formulas that the stages and the evolution draw on."""
