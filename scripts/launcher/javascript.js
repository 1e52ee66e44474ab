const { existsSync, mkdtempSync, readFileSync, rmSync } = require('node:fs')
const { tmpdir } = require('node:os')
const { join, sep } = require('node:path')
const { BUNDLE, writeBundle } = require('./bundle')
const { BUILD_SETTINGS, fingerprint, inRoot, isCheckout, listFiles, readJson, replaceFile } = require('./files')
const { npmInstall } = require('./packages')
const { steadySpreads } = require('./spreads')

/** The fingerprint of each source as it was last compiled. */
const RECORD = 'dist/sources.json'
const outputOf = (source) => join('dist', source.replace(/\.ts$/, '.js'))

function currentSources() {
  const settings = BUILD_SETTINGS.map(fingerprint).join()
  const sources = listFiles('src').filter((path) => /(?<!\.d)\.ts$/.test(path))
  return Object.fromEntries(sources.map((path) => [path, `${fingerprint(`src/${path}`)},${settings}`]))
}

function changes() {
  const sources = currentSources()
  const built = readJson(RECORD) ?? {}
  const outputs = new Set(listFiles('dist'))
  const changed = Object.keys(sources).filter(
    (path) => built[path] !== sources[path] || !outputs.has(path.replace(/\.ts$/, '.js')),
  )
  return { sources, changed, removed: Object.keys(built).filter((path) => !(path in sources)) }
}

function isStale() {
  // Installing changes every file's time. An installed copy lacks dist only if it came from git with scripts turned off.
  if (!isCheckout) return !existsSync(inRoot(RECORD))
  const { changed, removed } = changes()
  return changed.length + removed.length > 0 || !existsSync(inRoot(BUNDLE))
}

/** Compiles file by file with no type check, which is quick. Types are checked in CI. */
function update() {
  const ts = loadTypeScript()
  const { config } = ts.readConfigFile(inRoot('tsconfig.json'), ts.sys.readFile)
  // One file on its own does not show that the package is CommonJS, so say so.
  const compilerOptions = { ...config.compilerOptions, module: 'CommonJS', declaration: false }
  const transformers = { before: [steadySpreads(ts)] }
  const { sources, changed, removed } = changes()
  for (const path of changed) {
    const fileName = inRoot('src', path)
    replaceFile(
      outputOf(path),
      ts.transpileModule(readFileSync(fileName, 'utf8'), { fileName, compilerOptions, transformers }).outputText,
    )
  }
  for (const path of removed) rmSync(inRoot(outputOf(path)), { force: true })
  writeBundle(Object.keys(sources).map((path) => path.replace(/\.ts$/, '.js').replaceAll(sep, '/')))
  replaceFile(RECORD, JSON.stringify(sources))
}

function loadTypeScript() {
  if (isCheckout) return require('typescript')
  console.error('npm skipped the build of kafka-tsqr. Building it now, once.')
  const scratch = mkdtempSync(join(tmpdir(), 'tsqr-build-'))
  try {
    npmInstall(scratch, `typescript@${readJson('package.json').devDependencies.typescript}`)
    return require(join(scratch, 'node_modules', 'typescript'))
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
}

module.exports = { isStale, update }
