# Rscript ordered_beta.R DATA.csv "TERMS": glmmTMB's seconds and separate estimates, as JSON.
suppressMessages(library(glmmTMB))
source("common.R")
data <- read.csv(args[1])
formula <- function(response) as.formula(sprintf("%s ~ %s + (1 | period)", response, args[2]))
probit <- quick_tmb(formula("default"), data, binomial("probit"))
losses <- quick_tmb(formula("lgd"), data[data$default == 1, ], ordbeta(), start = list(psi = c(-1, 1)))

sd <- exp(c(getME(probit$fit, "theta"), getME(losses$fit, "theta")))
root <- sqrt(1 + sd[1]^2)
cuts <- losses$fit$fit$parfull[names(losses$fit$fit$parfull) == "psi"]
params <- c(fixef(probit$fit)$cond / root, fixef(losses$fit)$cond, sd[1] / root, sd[2], sigma(losses$fit), cuts)
answer(seconds = probit$seconds + losses$seconds, lgd_seconds = losses$seconds, params = params)
