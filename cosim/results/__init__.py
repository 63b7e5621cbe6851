"""Recording a run, its KPIs, and the folder that stores it."""
