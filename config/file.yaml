# A logger's export with the columns Date, Time and RECORD, in daily windows:
#    tsqr run --config config/file.yaml --input station.csv
# A key is a flag without its dashes. Flags override TSQR_* variables, which override this file.

time: [Date, Time] # one column, or a date column and a time column
timezone: Europe/Rome # of times that name no zone
window: 1d
missing: [-200, -9999] # besides empty, NaN, NA, null and #N/A
exclude: [RECORD] # a counter, not a measurement

standardize: true # PCA of the correlations
verify: true # measure both errors from what was published
out: results
