# Rscript segments.R DATA.csv "TERMS": glmmTMB's seconds and estimates for the PD side, as JSON.
suppressMessages(library(glmmTMB))
source("common.R")
data <- read.csv(args[1])
formula <- as.formula(sprintf("default ~ %s + (1 | period) + (1 | period:segment)", args[2]))
data$period <- factor(data$period)
data$segment <- factor(data$segment)
probit <- quick_tmb(formula, data, binomial("probit"))

variances <- exp(2 * getME(probit$fit, "theta"))
root <- sqrt(1 + sum(variances))
params <- c(fixef(probit$fit)$cond / root, sqrt(sum(variances)) / root, variances[1] / sum(variances))
answer(seconds = probit$seconds, params = params)
