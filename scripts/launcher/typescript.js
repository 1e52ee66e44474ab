// How TypeScript becomes JavaScript, for the build and for the tests alike.

const OPTIONS = {
  format: 'cjs',
  platform: 'node',
  target: 'node20',
  // A field that begins as undefined would have V8 box each number that it is later given.
  tsconfigRaw: { compilerOptions: { strict: true, useDefineForClassFields: false } },
  // esbuild exports through getters, which would slow every call from one module to another.
  footer: {
    js: "module.exports = Object.defineProperty({ ...{}, ...module.exports }, '__esModule', { value: true });",
  },
}

/**
 * Turns { ...a, b } into { ...{}, ...a, b }, which means the same. Node 20 gives each object of the first form a hidden
 * class of its own, so it is ten times as slow to make, and slow to read ever after. A lone { ...a } may be a pattern
 * that is assigned to, and stays.
 */
function steadySpreads(code) {
  return code.replace(/\{(?=\s+\.\.\.(?!\{\}|[\w$.]+\s*\}))/g, '{ ...{},')
}

function transform(source, sourcefile, sourcemap = false) {
  const options = {
    ...OPTIONS,
    footer: OPTIONS.footer.js,
    loader: 'ts',
    sourcefile,
    sourcemap,
    supported: { 'dynamic-import': false },
  }
  return require('esbuild').transformSync(source, options)
}

/** Lets a script outside jest require the tests' helpers. */
function registerTypeScript() {
  require.extensions['.ts'] = (module, path) =>
    module._compile(transform(require('node:fs').readFileSync(path, 'utf8'), path).code, path)
}

module.exports = {
  OPTIONS,
  steadySpreads,
  registerTypeScript,
  // What jest calls.
  process: (source, path) => transform(source, path, true),
}
