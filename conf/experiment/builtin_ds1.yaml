# @package _global_
# A smaller fit of the built-in model that sees neither DS2 of MIT-BIH nor SVDB. Use it to measure
# on those what fine-tuning and features=builtin are worth.
defaults: [builtin, _self_]

data:
  records: ["101", "106", "108", "109", "112", "114", "115", "116", "118", "119", "122",
            "124", "201", "203", "205", "207", "208", "209", "215", "220", "223", "230"]
databases: [qtdb, nsrdb, ptbxl, ludb, cinc2017]
most_records: 1500
lessons: 20000

fit:
  epochs: 10
