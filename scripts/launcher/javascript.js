const { spawnSync } = require('node:child_process')
const { existsSync, mkdtempSync, rmSync } = require('node:fs')
const { tmpdir } = require('node:os')
const { join } = require('node:path')
const { builtFiles, fingerprint, inRoot, isCheckout, listFiles, readJson, replaceFile } = require('./files')

/** What the last build read and wrote. */
const STAMP = 'dist/stamp.json'
const SETTINGS = ['package.json', 'package-lock.json', 'node_modules/.package-lock.json']

function inputs() {
  const under = (folder) => listFiles(folder).map((path) => join(folder, path))
  return [...SETTINGS, ...['scripts/launcher', 'schemas', 'src'].flatMap(under)]
    .map((path) => path + fingerprint(path))
    .join()
}

function isStale() {
  // Installing changes every file's time. An installed copy lacks dist only if it came from git with scripts turned off.
  if (!isCheckout) return !existsSync(inRoot(STAMP))
  const stamp = readJson(STAMP)
  return stamp?.inputs !== inputs() || stamp.outputs !== builtFiles().join()
}

function update() {
  const read = inputs()
  if (isCheckout) compile({})
  else compileWithBorrowedTools()
  replaceFile(STAMP, JSON.stringify({ inputs: read, outputs: builtFiles().join() }))
}

/** In a child process, so that esbuild's own does not stay with the command. */
function compile(env) {
  const options = { env: { ...process.env, NODE_OPTIONS: '', ...env }, stdio: ['ignore', 2, 2] }
  const { status } = spawnSync(process.execPath, [join(__dirname, 'compile.js')], options)
  if (status !== 0) throw new Error('The build failed (see above).')
}

function compileWithBorrowedTools() {
  console.error('npm skipped the build of kafka-tsqr. Building it now, once.')
  const scratch = mkdtempSync(join(tmpdir(), 'tsqr-build-'))
  try {
    require('./packages').npmInstall(scratch, `esbuild@${readJson('package.json').devDependencies.esbuild}`)
    compile({ NODE_PATH: join(scratch, 'node_modules') })
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
}

module.exports = { isStale, update }
