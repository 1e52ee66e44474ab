const { ROOT, inRoot } = require('./files')
const javascript = require('./javascript')

/** Installs and compiles whatever is missing or stale. It writes nothing to stdout, which belongs to the command. */
function build() {
  // The build's stamp covers the packages too.
  if (!javascript.isStale()) return
  const steps = [require('./packages'), javascript]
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
