"""The AC optimal power flow as a Pyomo model, and how one step is solved."""
