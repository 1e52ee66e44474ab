// What `npm run bench` and `npm run experiments` share: options, stored results, and the page that is made from them.
// A section has `measure(context)`, which gives plain data; `describe(data)`, its Markdown; and maybe default `runs`.
const fs = require('node:fs')
const os = require('node:os')
const path = require('node:path')
const { Command, InvalidArgumentError } = require('commander')
const prettier = require('prettier')
const { loadKernels } = require('../../dist/kernels/variants')
const { Cluster } = require('./cluster')
const { python } = require('./install')
const { startServer } = require('./processes')

const DOCS = path.join(__dirname, '..', '..', 'docs')
const FIGURES = path.join(DOCS, 'figures')
const WIDTHS = [4, 10, 25, 50, 100]
const DEFAULT_RUNS = 5

function parseArguments({ script, sections }) {
  const checked = (convert, valid, rule) => (text) => {
    if (valid(convert(text))) return convert(text)
    throw new InvalidArgumentError(rule)
  }
  const listOf = (parse) => (text) => [...new Set(text.split(',').map(parse))]
  const whole = (most) =>
    checked(Number, (n) => Number.isInteger(n) && n >= 1 && n <= most, `Give whole numbers from 1 to ${most}.`)
  const names = Object.keys(sections)
  const section = checked(String, (name) => names.includes(name), `Choose from ${names.join(', ')}.`)
  return new Command(`npm run ${script} --`)
    .option('--only <sections>', 'the sections to measure', listOf(section), names)
    .option('--widths <columns>', 'the widths to measure at', listOf(whole(150)), WIDTHS)
    .option('--runs <n>', `runs of each contender (default: ${DEFAULT_RUNS}, or the section's own)`, whole(1000))
    .option(
      '--scale <fraction>',
      'of the full sizes',
      checked(Number, (x) => x > 0 && x <= 100, 'Give a number such as 0.25.'),
      1,
    )
    .option('--no-save', 'print the tables, and leave docs/ as it is')
    .option('--render', 'measure nothing: rebuild the tables and plots from docs/figures/*.json')
    .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
    .parse()
    .opts()
}

function hardware() {
  const memory = `${Math.round(os.totalmem() / 2 ** 30)} GB`
  const cores = `${os.availableParallelism()} cores of ${os.cpus()[0].model.trim()}`
  return `${cores}, ${memory}, ${os.type()}, Node ${process.versions.node}, ${loadKernels().kernels.name} kernels`
}

async function writeFormatted(file, text) {
  fs.writeFileSync(file, await prettier.format(text, { ...(await prettier.resolveConfig(file)), filepath: file }))
}

const resultFile = ({ script }, name) => path.join(FIGURES, `${script}-${name}.json`)

async function measure(suite, { only, widths, runs: chosenRuns, scale, save }) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'tsqr-bench-'))
  process.on('exit', () => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 }))
  let cluster
  try {
    for (const name of only) {
      const section = suite.sections[name]
      const runs = chosenRuns ?? section.runs ?? DEFAULT_RUNS
      if (section.needsKafka) cluster ??= await Cluster.start(path.join(folder, 'services'))
      console.error(`\nMeasuring: ${name}`)
      const data = await section.measure({ widths, runs, scale, folder, cluster })
      const flags = [
        `--only ${name}`,
        `${widths}` !== `${WIDTHS}` && `--widths ${widths}`,
        chosenRuns && `--runs ${runs}`,
        scale !== 1 && `--scale ${scale}`,
      ]
      const command = `npm run ${suite.script} -- ${flags.filter(Boolean).join(' ')}`
      const result = { command, date: new Date().toISOString().slice(0, 10), hardware: hardware(), runs, scale, data }
      if (save) await writeFormatted(resultFile(suite, name), JSON.stringify(result))
      const tables = [section.describe(data), ...Object.values(suite.overview({ [name]: result }))]
      console.log(`\n${await prettier.format(tables.join('\n\n'), { parser: 'markdown' })}`)
    }
  } catch (error) {
    // Closing the cluster under a section's unfinished work would bury the cause. It stops with this process anyway.
    console.error(error)
    process.exit(1)
  }
  await cluster?.stop()
}

async function plot(name, { title, panels }) {
  const plotter = startServer(await python(), [path.join(__dirname, 'plot.py')])
  await plotter.ask({ file: path.join(FIGURES, `${name}.svg`), panels })
  await plotter.stop()
  return `![${title}](figures/${name}.svg)`
}

/** Writes every section's tables beside the figures, and fills the page between its comments `begin NAME` and `end NAME`. */
async function render(suite) {
  const stored = Object.keys(suite.sections).filter((name) => fs.existsSync(resultFile(suite, name)))
  const results = Object.fromEntries(stored.map((name) => [name, JSON.parse(fs.readFileSync(resultFile(suite, name)))]))
  const parts = stored.length > 0 ? suite.overview(results) : {}
  for (const [name, { command, date, hardware, runs, data }] of Object.entries(results)) {
    const section = suite.sections[name]
    const basis = section.runs === 1 && runs === 1 ? '' : runs === 1 ? 'A single run. ' : `Medians of ${runs} runs. `
    parts[name] = `${section.describe(data)}\n\n${basis}Measured on ${date} by \`${command}\`, on ${hardware}.`
  }
  const tables = stored.map((name) => `## ${name}\n\n${parts[name]}`)
  const heading = `# Full tables\n\n\`npm run ${suite.script}\` writes this file. [The method](../${suite.page}) explains each section.`
  await writeFormatted(path.join(FIGURES, `${suite.script}.md`), [heading, ...tables].join('\n\n'))
  for (const [name, chart] of Object.entries(suite.charts(results))) {
    if (chart.panels.length > 0) parts[`${name}-plot`] = await plot(`${suite.script}-${name}`, chart)
  }
  const page = path.join(DOCS, suite.page)
  const fill = (_, name) => `<!-- begin ${name} -->\n\n${parts[name] ?? 'Not measured.'}\n\n<!-- end ${name} -->`
  await writeFormatted(page, fs.readFileSync(page, 'utf8').replace(/<!-- begin (\S+) -->[^]*?<!-- end \1 -->/g, fill))
  console.error(`Wrote ${path.relative(process.cwd(), page)}.`)
}

async function runSuite(suite) {
  const options = parseArguments(suite)
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130))
  fs.mkdirSync(FIGURES, { recursive: true })
  if (!options.render) await measure(suite, options)
  if (options.save) await render(suite)
}

module.exports = { runSuite }
