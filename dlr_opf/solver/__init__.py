"""Any Pyomo model to Ipopt or HiGHS."""
