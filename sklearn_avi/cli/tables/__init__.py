"""From a file and the flags to the columns that the estimators take."""
