# Rscript ar1.R DATA.csv "TERMS": glmmTMB's seconds and estimates with AR(1) factors, as JSON.
suppressMessages(library(glmmTMB))
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[1])
data$time <- factor(data$period)
data$all <- factor(1)
formula <- function(response) as.formula(sprintf("%s ~ %s + ar1(time + 0 | all)", response, args[2]))
seconds <- system.time({
  probit <- glmmTMB(formula("default"), data, binomial("probit"))
  linear <- glmmTMB(formula("qlogis(lgd)"), data[data$default == 1, ])
})[["elapsed"]]

theta <- rbind(getME(probit, "theta"), getME(linear, "theta"))
sd <- exp(theta[, 1])
root <- sqrt(1 + sd[1]^2)
phi <- theta[, 2] / sqrt(1 + theta[, 2]^2)
params <- c(fixef(probit)$cond / root, fixef(linear)$cond, sd[1] / root, sd[2], sigma(linear), phi)
cat(jsonlite::toJSON(list(seconds = seconds, params = params), digits = 10, auto_unbox = TRUE))
