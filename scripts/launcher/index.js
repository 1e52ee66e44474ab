const { BUILD_SETTINGS, ROOT, fingerprint, inRoot, isCheckout, listFiles, readJson, replaceFile } = require('./files')

/** The fingerprints of all that the build reads, as they were when it was last found to be up to date. */
const STAMP = 'dist/stamp.json'
const INPUTS = [
  'package.json',
  'package-lock.json',
  'node_modules/.package-lock.json',
  'dist/bundle.js',
  ...BUILD_SETTINGS,
]

function currentStamp() {
  const sources = listFiles('src').map((path) => `src/${path}`)
  return [...INPUTS, ...sources].map((path) => `${path}:${fingerprint(path)}`).join()
}

/** Installs and compiles whatever is missing or stale. It writes nothing to stdout, which belongs to the command. */
function build() {
  const stamp = isCheckout ? currentStamp() : null
  if (stamp === readJson(STAMP)) return
  const steps = [require('./packages'), require('./javascript')]
  if (steps.some((step) => step.isStale())) return update(steps)
  try {
    if (isCheckout) replaceFile(STAMP, JSON.stringify(stamp))
  } catch {
    // A read-only checkout is examined in full each time.
  }
}

function update(steps) {
  try {
    require('./lock').withLock(inRoot('.build.lock'), () => {
      for (const step of steps) if (step.isStale()) step.update()
    })
  } catch (error) {
    if (!['EACCES', 'EPERM', 'EROFS'].includes(error.code)) throw error
    throw new Error(`${ROOT} needs building and is read-only. Run tsqr once as its owner.`, { cause: error })
  }
}

function buildOrExit() {
  try {
    build()
  } catch (error) {
    console.error(`tsqr: ${error.message}`)
    process.exit(1)
  }
}

module.exports = { build, buildOrExit }
