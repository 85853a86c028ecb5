# Rscript ordered_beta.R DATA.csv "TERMS": glmmTMB's seconds and separate estimates, as JSON.
suppressMessages(library(glmmTMB))
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[1])
formula <- function(response) as.formula(sprintf("%s ~ %s + (1 | period)", response, args[2]))
timed <- function(fit) list(seconds = system.time(fit)[["elapsed"]], fit = fit)

# With many rows and few periods, profiling the coefficients out can be the faster. Take the best.
best <- function(run) {
  runs <- lapply(c(FALSE, TRUE), function(profile) timed(run(glmmTMBControl(profile = profile))))
  runs[[which.min(sapply(runs, `[[`, "seconds"))]]
}
probit <- best(function(control) glmmTMB(formula("default"), data, binomial("probit"), control = control))
losses <- best(function(control) {
  glmmTMB(formula("lgd"), data[data$default == 1, ], ordbeta(), start = list(psi = c(-1, 1)), control = control)
})

sd <- exp(c(getME(probit$fit, "theta"), getME(losses$fit, "theta")))
root <- sqrt(1 + sd[1]^2)
cuts <- losses$fit$fit$parfull[names(losses$fit$fit$parfull) == "psi"]
params <- c(fixef(probit$fit)$cond / root, fixef(losses$fit)$cond, sd[1] / root, sd[2], sigma(losses$fit), cuts)
result <- list(seconds = probit$seconds + losses$seconds, lgd_seconds = losses$seconds, params = params)
cat(jsonlite::toJSON(result, digits = 10, auto_unbox = TRUE))
