"""Private: diagrams, tables, plots, mathematics, reports and exports."""
