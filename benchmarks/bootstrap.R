# Rscript bootstrap.R CELLS.csv "PD TERMS" LGDS.csv "LGD TERMS" REPLICATES: lme4's parametric bootstrap.
suppressMessages(library(lme4))
source("common.R")
cells <- read.csv(args[1])
losses <- read.csv(args[3])
losses$logit <- qlogis(losses$lgd)
pd <- as.formula(sprintf("cbind(default, survived) ~ %s + (1 | year)", args[2]))
probit <- quick_glmer(pd, cells, 1)
linear <- quick_lmer(as.formula(sprintf("logit ~ %s + (1 | year)", args[4])), losses)

set.seed(1)
counts <- simulate(probit, as.integer(args[5]))
start <- list(theta = getME(probit, "theta"), fixef = fixef(probit))
defaults <- quickest(list(
  seconds(function() lapply(counts, function(drawn) refit(probit, drawn))),
  seconds(function() lapply(counts, function(drawn) {
    cells[c("default", "survived")] <- drawn
    quick_glmer(pd, cells, 1, start = start)
  }))
))
lgds <- seconds(function() lapply(simulate(linear, length(counts)), function(drawn) refit(linear, drawn)))
answer(seconds = defaults$seconds + lgds$seconds, loading = getME(probit, "theta"), b2 = sigma(linear))
