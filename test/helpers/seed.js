// A property test tries the same cases in every run. TSQR_TEST_SEED tries others, where the test names no seed itself.
require('fast-check').configureGlobal({ seed: Number(process.env.TSQR_TEST_SEED ?? 1) })
