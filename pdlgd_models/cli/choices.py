"""The values that the flags offer.

They repeat the library's own tables on purpose, because importing those would make `pdlgd --help`
wait for NumPy. A test holds each equal to its table.
"""

FORMATS = ("text", "json", "csv", "html", "latex", "excel")
FAMILIES = ("logit", "tobit", "beta", "ordered_beta")
FREQUENCIES = ("year", "quarter", "month")
BANKS = ("all", "top100", "other")
CATEGORIES = (
    *("residential", "commercial_re", "farmland", "real_estate", "credit_cards"),
    *("other_consumer", "consumer", "c_and_i", "leases", "agricultural", "total"),
)
ASSET_CLASSES = (
    *("corporate", "sme", "financial", "sovereign", "hvcre"),
    *("mortgage", "qrre", "qrre_transactor", "other_retail"),
)
