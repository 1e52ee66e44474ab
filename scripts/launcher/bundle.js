// The command line's modules as one script, with V8's compiled code kept beside it. Finding, reading and compiling
// them one by one would be most of a short run.
const { readFileSync } = require('node:fs')
const { createRequire } = require('node:module')
const { dirname, posix, sep } = require('node:path')
const { Script } = require('node:vm')
const { fingerprint, inRoot, replaceFile } = require('./files')

const BUNDLE = 'dist/bundle.js'
const SHORT_RUN_SECONDS = 1.5

/** `modules` are paths under dist. */
function writeBundle(modules) {
  const known = new Set(modules)
  const entries = modules.map((path) => {
    const resolved = (call, name) => {
      const stem = posix.join(posix.dirname(path), name)
      const found = [`${stem}.js`, posix.join(stem, 'index.js')].find((each) => known.has(each))
      return found ? `requireBundled(${JSON.stringify(found)})` : call
    }
    const code = readFileSync(inRoot('dist', path), 'utf8').replace(/\brequire\(["'](\.[^"']*)["']\)/g, resolved)
    return `${JSON.stringify(path)}: function (exports, require, requireBundled, __filename, __dirname) {\n${code}\n}`
  })
  // V8 takes twice the memory and time for a script with any character beyond Latin-1.
  const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  replaceFile(BUNDLE, `({${entries.join(',\n')}})`.replace(/[\u0080-\uffff]/g, escape))
}

/** V8 checks its own version and flags, but of the source only its length. So the cache begins with a stamp. */
function compile(command) {
  const cacheFile = `build/${command}.v8-cache`
  const stamp = Buffer.from(`${fingerprint(BUNDLE)}\n`.padStart(64))
  let cachedData
  try {
    const stored = readFileSync(inRoot(cacheFile))
    if (stamp.equals(stored.subarray(0, stamp.length))) cachedData = stored.subarray(stamp.length)
  } catch {
    // There is none yet.
  }
  const script = new Script(readFileSync(inRoot(BUNDLE), 'latin1'), { filename: inRoot(BUNDLE), cachedData })
  if (cachedData && !script.cachedDataRejected) return script
  // By the end, it also holds the functions that this command has called, unless V8 has had time to drop them again.
  process.once('exit', (code) => {
    try {
      if (code === 0 && process.uptime() < SHORT_RUN_SECONDS)
        replaceFile(cacheFile, Buffer.concat([stamp, script.createCachedData()]))
    } catch {
      // A read-only install does without.
    }
  })
  return script
}

function runCommandLine() {
  const [, , first = ''] = process.argv
  const factories = compile(/^[a-z][a-z-]{1,20}$/.test(first) ? first : 'help').runInThisContext()
  const loaded = new Map()
  const external = createRequire(inRoot(BUNDLE))
  const folder = inRoot('dist') + sep
  const load = (path) => {
    if (!loaded.has(path)) {
      loaded.set(path, {})
      factories[path](loaded.get(path), external, load, folder + path, dirname(folder + path))
    }
    return loaded.get(path)
  }
  load('main.js')
}

module.exports = { BUNDLE, runCommandLine, writeBundle }
