const { availableParallelism } = require('node:os')

const common = {
  roots: ['<rootDir>/test'],
  setupFiles: ['guard-memory.ts', 'v8-flags.js', 'seed.js'].map((file) => `<rootDir>/test/helpers/${file}`),
  // Looking a global up through jest's sandbox costs more than the arithmetic that it is wanted for.
  sandboxInjectedGlobals: [
    'Math',
    'Number',
    'Array',
    'Float64Array',
    'Uint8Array',
    'Buffer',
    'Object',
    'Map',
    'Promise',
  ],
  // Parquet's libraries are ES modules, which jest can load only as CommonJS.
  transform: { '\\.ts$|/node_modules/.*\\.m?js$': '<rootDir>/scripts/launcher/typescript.js' },
  transformIgnorePatterns: ['/node_modules/(?!hyparquet|zstddec)'],
}

const withServices = (name) => ({
  ...common,
  displayName: name,
  testMatch: [`**/*.${name}.test.ts`],
  globalSetup: '<rootDir>/test/helpers/services-setup.ts',
  globalTeardown: '<rootDir>/test/helpers/services-teardown.ts',
})

module.exports = {
  // Only a hung test should reach this.
  testTimeout: 120_000,
  // Integration tests mostly wait, so three workers pay even on two cores.
  maxWorkers: Math.max(3, Math.floor(availableParallelism() / 2)),
  projects: [
    {
      ...common,
      displayName: 'unit',
      testMatch: ['**/*.test.ts'],
      testPathIgnorePatterns: ['\\.(integration|interop|browser|brokers)\\.test\\.ts$'],
    },
    withServices('integration'),
    withServices('interop'),
    { ...common, displayName: 'browser', testMatch: ['**/*.browser.test.ts'] },
    { ...common, displayName: 'brokers', testMatch: ['**/*.brokers.test.ts'] },
  ],
}
