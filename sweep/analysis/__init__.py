"""The whole analysis of one parameter set, as the papers do it by hand."""
