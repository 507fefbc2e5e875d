name: folder
root: null  # your folder of recordings, in any format that analyze reads
labels: null  # a table of file, time_s and label; by default labels.csv there, or a file beside each
patients: null  # a table of file and patient, unless the table of labels has that column
records: null  # a list of names; by default all that have labels
lead: null  # a lead's name; by default the one nearest to lead II
fs: null  # in hertz, for files that do not tell their rate
rename: null  # merges or drops labels, as in '{apc:pac,unsure:null}'
aami: null  # the AAMI class of labels with unusual names, as in '{usual:N,wide:V}'
test_share: 0.3  # of the patients, about
split_seed: 0  # chooses them

# For experiment=recordings, whose table has file and label:
columns: null  # the table's column of labels, or a list of columns of 0 and 1; by default label
unit: null  # mV, uV or V, for files that do not tell theirs
lead_names: null  # the leads in their order, for files that do not name them
