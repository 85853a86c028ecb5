# From the repository's top: Rscript tests/reference/glmmtmb_families.R
# (Debian: r-cran-glmmtmb, r-cran-jsonlite, r-cran-survival)
library(glmmTMB)
set.seed(2)
losses <- data.frame(period = rep(1:12, 40))
losses$x1 <- round(rnorm(nrow(losses)), 2)
eta <- with(losses, -0.3 + 0.4 * x1 + 0.5 * as.numeric(arima.sim(list(ar = 0.6), 12, sd = 0.8))[period])
inner <- pmin(pmax(round(rbeta(length(eta), 4 * plogis(eta), 4 * plogis(-eta)), 4), 1e-4), 1 - 1e-4)
kind <- runif(length(eta))
losses$lgd <- ifelse(kind < plogis(-2 - eta), 0, ifelse(kind > 1 - plogis(eta - 1.8), 1, inner))
losses$time <- factor(losses$period)
losses$all <- factor(1)

fitted <- function(effect, data, family, ...) {
  fit <- glmmTMB(reformulate(c("x1", effect), "lgd"), data, family, ...)
  theta <- unname(getME(fit, "theta"))
  list(
    coef = unname(fixef(fit)$cond), se = unname(sqrt(diag(vcov(fit)$cond))), sd = exp(theta[1]),
    phi = theta[-1] / sqrt(1 + theta[-1]^2), precision = sigma(fit),
    cuts = unname(fit$fit$par[names(fit$fit$par) == "psi"]), llf = as.numeric(logLik(fit))
  )
}
both <- function(...) {
  list(independent = fitted("(1 | period)", ...), ar1 = fitted("ar1(time + 0 | all)", ...))
}
# glmmTMB has no Tobit. survreg has one, with no factor.
tobit <- survival::survreg(
  survival::Surv(ifelse(lgd == 0, NA, lgd), ifelse(lgd == 1, NA, lgd), type = "interval2") ~ x1,
  losses, dist = "gaussian"
)
jsonlite::write_json(
  list(
    glmmTMB = as.character(packageVersion("glmmTMB")),
    simulated_losses = as.list(losses[c("period", "x1", "lgd")]),
    beta = both(subset(losses, lgd > 0 & lgd < 1), beta_family()),
    ordered_beta = both(losses, ordbeta(), start = list(psi = c(-1, 1))),
    tobit = list(
      coef = unname(coef(tobit)), se = unname(sqrt(diag(vcov(tobit))))[1:2], b2 = tobit$scale,
      llf = as.numeric(logLik(tobit))
    )
  ),
  "tests/reference/glmmtmb_families.json", digits = 8, auto_unbox = TRUE, pretty = TRUE
)
