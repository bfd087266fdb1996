"""`pvinet open`: a study in the browser, from a folder of exports to the table for a paper."""
