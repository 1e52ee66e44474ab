// Writes dist, with no type check. Types are checked in CI.
const { existsSync, readFileSync, rmSync } = require('node:fs')
const { dirname, relative } = require('node:path')
const esbuild = require('esbuild')
const { ROOT, builtFiles, inRoot, listFiles, replaceFile } = require('./files')
const { recordTypes } = require('./record-types')
const { OPTIONS, steadySpreads } = require('./typescript')

const PAGE = inRoot('src', 'dashboard', 'browser')

async function compile(options) {
  const { outputFiles } = await esbuild.build({ ...OPTIONS, absWorkingDir: ROOT, write: false, ...options })
  return outputFiles.map(({ path, text }) => ({ path, text: steadySpreads(text) }))
}

/** Each source's twin, for the library, worker threads, benchmarks and tests. */
function modules() {
  const sources = listFiles('src').filter((path) => /(?<!\.d)\.ts$/.test(path) && dirname(inRoot('src', path)) !== PAGE)
  return compile({ entryPoints: sources.map((path) => inRoot('src', path)), outbase: 'src', outdir: 'dist' })
}

/** The command line as one file, since finding and reading its modules one by one would be half of a short run. */
function commandLine() {
  // In the bundle, a module's __dirname and __filename still name its twin.
  const keepPlace = ({ path }) => {
    const twin = relative(inRoot('src'), path).replace(/\.ts$/, '.js')
    const place = (name) => JSON.stringify(name === '__dirname' ? dirname(twin) : twin)
    const moved = (name) => `require('node:path').join(__dirname, ${place(name)})`
    return { contents: readFileSync(path, 'utf8').replace(/\b__(dir|file)name\b/g, moved), loader: 'ts' }
  }
  const plugins = [{ name: 'keep-place', setup: (build) => build.onLoad({ filter: /\.ts$/ }, keepPlace) }]
  return compile({
    entryPoints: ['src/main.ts'],
    outfile: 'dist/bundle.js',
    bundle: true,
    packages: 'external',
    plugins,
  })
}

/** The dashboard's script and style sheet, which its server and its reports put into the page. */
async function page() {
  const options = { entryPoints: { page: `${PAGE}/main.tsx` }, outdir: inRoot('dist'), format: 'esm', target: 'es2022' }
  return (await esbuild.build({ ...options, bundle: true, minify: true, write: false })).outputFiles
}

/** Leaves dist with these outputs and no others, and touches only those that have changed. */
function writeOutputs(outputs) {
  const texts = new Map(outputs.map(({ path, text }) => [relative(ROOT, path), text]))
  for (const [path, text] of texts) {
    if (!existsSync(inRoot(path)) || readFileSync(inRoot(path), 'utf8') !== text) replaceFile(path, text)
  }
  for (const path of builtFiles()) if (!texts.has(path)) rmSync(inRoot(path))
}

Promise.all([modules(), commandLine(), page()]).then(
  (outputs) => writeOutputs([...outputs.flat(), { path: inRoot('dist', 'records.d.ts'), text: recordTypes() }]),
  (error) => {
    // esbuild has already shown its own errors.
    if (!error.errors) console.error(error.message)
    process.exitCode = 1
  },
)
