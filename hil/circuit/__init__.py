"""The firing circuit as an ngspice netlist, and what each single fault does to it."""
