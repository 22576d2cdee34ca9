# Every statistic of x and its standard error, for each of `cases`, from survey, laeken and mitools.
#
# A case names a frame of rows and a design. The rows have x, a denominator z, the weight w, a group,
# `inside` for the population, an implicate, and stratum and cluster. Replicates are multiples of
# `base` by cluster, in the frame <rows>_<design>, except that R makes its own jackknives.

options(survey.lonely.psu = "adjust")

design_of <- function(rows, name, kind) {
  drawn <- function(...) svydesign(weights = ~w, data = rows, ...)
  supplied <- function(...) suppressWarnings(svrepdesign(
    data = rows, weights = ~w, combined.weights = TRUE, ...,
    repweights = as.matrix(get(paste0(name, "_", kind)))[rows$cluster + 1, ] * rows$base))
  switch(kind,
    "strata and clusters" = drawn(ids = ~cluster, strata = ~stratum),
    strata = drawn(ids = ~1, strata = ~stratum),
    clusters = drawn(ids = ~cluster),
    relative = drawn(ids = ~1),
    counts = drawn(ids = ~1, fpc = rep(sum(rows$w), nrow(rows))),
    JK1 = as.svrepdesign(drawn(ids = ~cluster), type = "JK1"),
    JKn = as.svrepdesign(drawn(ids = ~cluster, strata = ~stratum), type = "JKn"),
    bootstrap = supplied(type = "bootstrap"),
    BRR = supplied(type = "BRR"),
    Fay = supplied(type = "Fay", rho = 0.3),
    SDR = supplied(type = "successive-difference", mse = TRUE))
}

# What survey has no estimator for, for values in order. Shares are read off the Lorenz curve.
inequality <- function(x, w) {
  lorenz <- approx(c(0, cumsum(w)) / sum(w), c(0, cumsum(w * x)) / sum(w * x), c(0.4, 0.5, 0.9),
                   ties = "ordered")$y
  relative <- x / weighted.mean(x, w)
  c(sd = sqrt(weighted.mean((x - weighted.mean(x, w))^2, w)),
    gini = laeken::gini(x, w)$value / 100,
    theil = if (x[1] < 0) NA else weighted.mean(log(relative + (x == 0)) * relative, w),
    palma = if (lorenz[1] > 0) (1 - lorenz[3]) / lorenz[1] else NA,
    bottom50 = lorenz[2], next40 = lorenz[3] - lorenz[2], top10 = 1 - lorenz[3])
}

poverty <- function(x, w, members) {
  line <- 0.6 * laeken::weightedMedian(x, w, sorted = TRUE)
  sapply(members, function(at) laeken::arpr(x[at], w[at], threshold = line)$value / 100)
}

# The poverty rates as a function of the weights that has a derivative. A change of weights moves the
# median, and the line moves the rates, along kernel estimates of the distributions.
smooth_poverty <- function(x, base, members) {
  q <- laeken::weightedQuantile(x, base, 1:3 / 4)
  width <- 0.79 * (q[3] - q[1]) * length(x)^-0.2
  slope <- function(value, at = TRUE) {
    below <- function(step) weighted.mean(pnorm(value + step * width, x[at], width), base[at])
    (below(1e-5) - below(-1e-5)) / (2e-5 * width)
  }
  at_median <- slope(q[2])
  at_line <- sapply(members, slope, value = 0.6 * q[2])
  function(w) {
    shift <- (weighted.mean(x <= q[2], base) - weighted.mean(x <= q[2], w)) / at_median
    sapply(members, function(at) weighted.mean(x[at] < 0.6 * q[2], w[at])) + at_line * 0.6 * shift
  }
}

# The error of a function of the population's weights, as that of the total of its numerical
# derivatives by each sampled unit's weight. It is NA where the units are too many for that.
differentiated <- function(design, theta) {
  inside <- design$variables$inside
  w <- weights(design)[inside]
  unit <- design$cluster[inside, 1]
  if (length(unique(unit)) > 1000) return(NA * theta(w))
  slopes <- sapply(unique(unit), function(own) {
    step <- 1e-5 * (unit == own)
    (theta(w * (1 + step)) - theta(w * (1 - step))) / 2e-5 / sum(w[unit == own])
  })
  scores <- matrix(0, length(inside), nrow(slopes))
  scores[inside, ] <- t(slopes)[match(unit, unique(unit)), ]
  SE(svytotal(scores, design))
}

figures <- function(design, kind) {
  rows <- design$variables
  x <- rows$x[rows$inside]
  w <- rows$w[rows$inside]
  members <- split(seq_along(x), rows$group[rows$inside])
  replicated <- inherits(design, "svyrep.design")
  resampled <- replicated && !kind %in% c("JK1", "JKn")

  indices <- function(w) c(sapply(members, function(at) inequality(x[at], w[at])))
  value <- c(indices(w), poverty(x, w, members))
  rates <- if (resampled) function(w) poverty(x, w, members) else smooth_poverty(x, w, members)
  theta <- function(w) c(indices(w), rates(w))[!is.na(value)]
  stderr <- value
  stderr[!is.na(value)] <- if (!replicated) differentiated(design, theta) else
    SE(withReplicates(design, function(w, data) theta(w[rows$inside])))
  labels <- names(inequality(x, w))
  found <- data.frame(
    group = c(rep(names(members), each = length(labels)), names(members)),
    statistic = c(rep(labels, length(members)), rep("poverty60", length(members))), value, stderr)

  for (name in names(members)) {
    chosen <- rows$inside & rows$group == name
    own <- design[chosen, ]
    estimates <- list(
      svytotal(cbind(1, rows$x) * chosen, design), svymean(~x, own), svyratio(~x, ~z, own),
      svyratio(cbind(rows$x * chosen), cbind(rows$x * rows$inside), design),
      svyquantile(~x, own, c(0.1, 0.5, 0.9), interval.type = if (resampled) "quantile" else "mean"))
    statistic <- c("count", "total", "mean", "ratio", "share", "p10", "median", "p90")
    if (!replicated) {
      variance <- svyvar(~x, own)
      root <- sqrt(coef(variance) * (1 - 1 / sum(chosen)))
      found[found$group == name & found$statistic == "sd", c("value", "stderr")] <-
        c(root, root * SE(variance) / coef(variance) / 2)
    }
    found <- rbind(found, data.frame(
      group = name, statistic, value = unlist(lapply(estimates, coef), use.names = FALSE),
      stderr = unlist(lapply(estimates, SE), use.names = FALSE)))
  }
  found
}

combined <- function(name, kind) {
  rows <- get(name)
  rows <- rows[order(rows$x), ]
  each <- lapply(split(rows, rows$implicate), function(own) figures(design_of(own, name, kind), kind))
  found <- each[[1]]
  if (length(each) > 1) {
    rubin <- MIcombine(lapply(each, `[[`, "value"), lapply(each, function(own) diag(own$stderr^2)))
    found$value <- coef(rubin)
    found$stderr <- sqrt(diag(vcov(rubin)))
  }
  cbind(rows = name, design = kind, found)
}

result <- do.call(rbind, Map(combined, cases$rows, cases$design))
