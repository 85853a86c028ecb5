# From the repository's top: Rscript tests/reference/lme4.R   (Debian: r-cran-lme4, r-cran-jsonlite)
library(lme4)
bonds <- read.csv("datasets/simulated_bond_panel.csv")
bonds$rating <- factor(bonds$rating, c("Caa-C", "B", "Ba", "Baa", "Aaa-A3"))
bonds$seniority <- factor(
  bonds$seniority, c("senior secured", "senior unsecured", "senior subordinated", "subordinated")
)
cells <- aggregate(cbind(default, alive = 1 - default) ~ year + rating + fed_funds_lag + default_rate_lag, bonds, sum)
probit <- glmer(
  cbind(default, alive) ~ rating + fed_funds_lag + default_rate_lag + (1 | year), cells,
  binomial("probit"), nAGQ = 25,
  control = glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-10))
)
# glmer's coefficients are conditional on the factor: ours over sqrt(1 - w^2).
s <- getME(probit, "theta")[[1]]
by_rating <- glmer(
  cbind(default, alive) ~ 0 + rating + (1 | year), cells, binomial("probit"), nAGQ = 25,
  control = glmerControl("bobyqa", tolPwrss = 1e-12, optCtrl = list(rhoend = 1e-10))
)
linear <- function(reml) {
  fit <- lmer(
    qlogis(lgd) ~ seniority + rated_ba3_b3 + junior + backed + maturity + volume + default_rate_lag + (1 | year),
    bonds[bonds$default == 1, ], REML = reml,
    control = lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10), check.scaleX = "ignore")
  )
  list(
    alpha = unname(fixef(fit)), se = unname(sqrt(diag(as.matrix(vcov(fit))))),
    b1 = getME(fit, "theta")[[1]] * sigma(fit), b2 = sigma(fit), G = ranef(fit)$year[, 1]
  )
}
jsonlite::write_json(
  list(
    lme4 = as.character(packageVersion("lme4")), beta = unname(fixef(probit)) / sqrt(1 + s^2),
    w = s / sqrt(1 + s^2), ml = linear(FALSE), reml = linear(TRUE),
    by_rating = list(
      gamma = unname(fixef(by_rating)), s = getME(by_rating, "theta")[[1]],
      se = unname(sqrt(diag(as.matrix(vcov(by_rating)))))
    )
  ),
  "tests/reference/lme4.json", digits = 8, auto_unbox = TRUE, pretty = TRUE
)
