# Rscript peers.R DATA.csv "TERMS": lme4's and glmmTMB's seconds and separate estimates, as JSON.
suppressMessages({library(lme4); library(glmmTMB)})
source("common.R")
data <- read.csv(args[1])
losses <- data[data$default == 1, ]
formula <- function(response) as.formula(sprintf("%s ~ %s + (1 | period)", response, args[2]))
with_errors <- function(fit) { vcov(fit); fit }

linear <- seconds(function() with_errors(quick_lmer(formula("qlogis(lgd)"), losses)), 3)
by_nodes <- lapply(c(5, 1, 0), function(nodes) {
  probit <- seconds(function() with_errors(quick_glmer(formula("default"), data, nodes)), 3)
  list(nodes = nodes, seconds = probit$seconds + linear$seconds, params = c(marginal(probit$fit), fixef(linear$fit)))
})
probit <- quick_tmb(formula("default"), data, binomial("probit"))
linear <- quick_tmb(formula("qlogis(lgd)"), losses)
params <- c(fixef(probit$fit)$cond / sqrt(1 + VarCorr(probit$fit)$cond[[1]][1]), fixef(linear$fit)$cond)
answer(lme4 = by_nodes, tmb = list(seconds = probit$seconds + linear$seconds, params = params))
