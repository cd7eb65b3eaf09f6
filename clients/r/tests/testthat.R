library(testthat)
library(gstar)

test_check("gstar")
