const { builtinModules } = require('node:module')
const js = require('@eslint/js')
const { defineConfig } = require('eslint/config')
const globals = require('globals')
const ts = require('typescript-eslint')
const layers = require('./scripts/eslint-layers')

/** The folders under src/. Each may import only those before it. */
const LAYERS = [
  ...['support', 'kernels', 'serde', 'input', 'analysis', 'topology', 'log', 'config', 'drivers'],
  ...['runs', 'runtime', 'sinks', 'history', 'jobs', 'api', 'cli', 'dashboard', 'commands'],
]

const kafkajs = { regex: '^kafkajs(/|$)', message: 'Only src/drivers/kafka/ may use kafkajs.' }
const impure = 'This layer is pure: time, randomness and I/O are passed in.'
const pureBuiltins = ['assert', 'assert/strict', 'buffer']
const io = {
  regex: `^((node:)?(${builtinModules.filter((name) => !pureBuiltins.includes(name)).join('|')})$|ioredis|prom-client)`,
  message: impure,
}

module.exports = defineConfig(
  { ignores: ['dist/', '**/build/', 'coverage/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: ['error', 'always', { null: 'ignore' }] } },
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs' } },
  { files: ['test/**', 'bench/**'], languageOptions: { globals: globals.jest } },
  {
    files: ['**/*.ts'],
    ignores: ['src/**'],
    extends: [ts.configs.recommended],
    rules: { '@typescript-eslint/no-explicit-any': 'off', '@typescript-eslint/no-require-imports': 'off' },
  },
  {
    files: ['src/**/*.{ts,tsx}'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: __dirname } },
    plugins: { tsqr: { rules: { layers } } },
    rules: {
      'tsqr/layers': ['error', ...LAYERS],
      'no-restricted-imports': ['error', { patterns: [kafkajs] }],
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-confusing-void-expression': [
        'error',
        { ignoreArrowShorthand: true, ignoreVoidOperator: true },
      ],
      '@typescript-eslint/no-unnecessary-condition': ['error', { allowConstantLoopConditions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  { files: ['src/drivers/kafka/**/*.ts'], rules: { 'no-restricted-imports': 'off' } },
  {
    files: ['src/topology/**/*.ts', 'src/analysis/**/*.ts'],
    rules: {
      'no-restricted-imports': ['error', { patterns: [kafkajs, io] }],
      'no-restricted-globals': [
        'error',
        ...['setTimeout', 'setInterval', 'setImmediate', 'performance', 'process', 'crypto', 'fetch', 'console'].map(
          (name) => ({ name, message: impure }),
        ),
      ],
      'no-restricted-properties': [
        'error',
        { object: 'Date', property: 'now', message: impure },
        { object: 'Math', property: 'random', message: impure },
      ],
      'no-restricted-syntax': [
        'error',
        { selector: 'NewExpression[callee.name="Date"][arguments.length=0]', message: impure },
        { selector: 'ImportExpression', message: impure },
      ],
    },
  },
)
