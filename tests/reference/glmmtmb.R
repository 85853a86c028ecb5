# From the repository's top: Rscript tests/reference/glmmtmb.R   (Debian: r-cran-glmmtmb, r-cran-jsonlite)
library(glmmTMB)
set.seed(1)
path <- function(phi) as.numeric(arima.sim(list(ar = phi), 30, sd = sqrt(1 - phi^2)))
f <- path(0.8)
g <- path(0.7)
periods <- setdiff(1:30, c(8, 19, 20))
# So many defaults that Laplace's approximation, which glmmTMB uses, is all but exact.
counts <- expand.grid(x1 = c(-1, 1), period = periods, at_risk = 50000)
counts$default <- with(counts, rbinom(length(x1), at_risk, pnorm(-2 + 0.3 * x1 + 0.3 * f[period])))
losses <- data.frame(period = rep(periods, 12))
losses$x1 <- round(rnorm(nrow(losses)), 2)
losses$lgd <- with(losses, round(plogis(0.4 * x1 + 0.6 * g[period] + rnorm(length(x1))), 4))

# ou() is ar1() on a calendar with gaps.
fitted <- function(response, data, family) {
  data$time <- numFactor(data$period)
  data$all <- factor(1)
  fit <- glmmTMB(update(response, ~ x1 + ou(time + 0 | all)), data, family)
  theta <- exp(unname(getME(fit, "theta")))
  list(
    coef = unname(fixef(fit)$cond), se = unname(sqrt(diag(vcov(fit)$cond))), sd = theta[1],
    phi = exp(-theta[2]), sigma = sigma(fit), llf = as.numeric(logLik(fit)),
    shifts = as.numeric(ranef(fit)$cond$all)
  )
}
jsonlite::write_json(
  list(
    glmmTMB = as.character(packageVersion("glmmTMB")),
    simulated_counts = as.list(counts), simulated_losses = as.list(losses),
    pd = fitted(cbind(default, at_risk - default) ~ 1, counts, binomial("probit")),
    lgd = fitted(qlogis(lgd) ~ 1, losses, gaussian())
  ),
  "tests/reference/glmmtmb.json", digits = 8, auto_unbox = TRUE, pretty = TRUE
)
