"""The tables that users give beside a case, each as a file, a DataFrame or a list of rows."""
