# Timing, and each peer's quickest settings.
seconds <- function(run, repeats = 1) {
  runs <- lapply(seq_len(repeats), function(i) list(seconds = system.time(fit <- run())[["elapsed"]], fit = fit))
  quickest(runs)
}
quickest <- function(runs) runs[[which.min(sapply(runs, `[[`, "seconds"))]]

quick_glmer <- function(formula, data, nodes, ...) {
  control <- glmerControl(optimizer = "nloptwrap", calc.derivs = FALSE)
  glmer(formula, data, binomial("probit"), nAGQ = nodes, control = control, ...)
}
quick_lmer <- function(formula, data) lmer(formula, data, REML = FALSE, control = lmerControl(calc.derivs = FALSE))
marginal <- function(probit) fixef(probit) / sqrt(1 + getME(probit, "theta")^2)

# With many rows and few periods, profiling the coefficients out can be the faster. Take the better.
quick_tmb <- function(...) {
  given <- list(...)
  quickest(lapply(c(FALSE, TRUE), function(profile) {
    seconds(function() do.call(glmmTMB, c(given, list(control = glmmTMBControl(profile = profile)))))
  }))
}
args <- commandArgs(trailingOnly = TRUE)
answer <- function(...) cat(jsonlite::toJSON(list(...), digits = 10, auto_unbox = TRUE))
