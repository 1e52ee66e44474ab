// Node 20 optimizes so eagerly that compiling would take a quarter of a test file's time, and each file begins afresh.
if (process.versions.v8.startsWith('11.3.')) require('node:v8').setFlagsFromString('--interrupt-budget=600000')
