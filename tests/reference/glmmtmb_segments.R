# From the repository's top: Rscript tests/reference/glmmtmb_segments.R   (Debian: r-cran-glmmtmb, r-cran-jsonlite)
library(glmmTMB)
set.seed(1)
# So many defaults that Laplace's approximation, which glmmTMB uses, is all but exact.
# Segment E starts late, and segment A ends early.
sites <- expand.grid(segment = LETTERS[1:5], year = 1:16, stringsAsFactors = FALSE)
sites <- subset(sites, !(segment == "E" & year < 5) & !(segment == "A" & year > 13))
f <- 0.25 * rnorm(16)[sites$year] + 0.15 * rnorm(nrow(sites))
g <- 0.4 * rnorm(16)[sites$year] + 0.5 * rnorm(nrow(sites))

row <- rep(seq_len(nrow(sites)), 2)
counts <- data.frame(sites[row, ], x1 = rep(c(-1, 1), each = nrow(sites)), at_risk = 50000)
counts$default <- with(counts, rbinom(length(x1), at_risk, pnorm(-2 + 0.3 * x1 + f[row])))
row <- rep(seq_len(nrow(sites)), 5)
losses <- data.frame(sites[row, ], x1 = round(rnorm(length(row)), 2))
losses$lgd <- with(losses, round(plogis(0.4 * x1 + g[row] + rnorm(length(x1))), 4))

fitted <- function(response, data, family) {
  fit <- glmmTMB(update(response, ~ x1 + (1 | year) + (1 | year:segment)), data, family)
  sds <- exp(unname(getME(fit, "theta")))
  list(
    coef = unname(fixef(fit)$cond), se = unname(sqrt(diag(vcov(fit)$cond))),
    common_sd = sds[1], own_sd = sds[2], sigma = sigma(fit), llf = as.numeric(logLik(fit)),
    common_shifts = ranef(fit)$cond$year[, 1]
  )
}
jsonlite::write_json(
  list(
    glmmTMB = as.character(packageVersion("glmmTMB")),
    simulated_counts = as.list(counts), simulated_losses = as.list(losses),
    pd = fitted(cbind(default, at_risk - default) ~ 1, counts, binomial("probit")),
    lgd = fitted(qlogis(lgd) ~ 1, losses, gaussian())
  ),
  "tests/reference/glmmtmb_segments.json", digits = 8, auto_unbox = TRUE, pretty = TRUE
)
