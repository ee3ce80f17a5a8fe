"""From bins to log-odds: screening, selection and the fit."""
