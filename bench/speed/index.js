// npm run bench: the product against its peers. Each section's `targets` give the rows of the summary.
const { figure, range, size, table } = require('../support/format')
const { runSuite } = require('../support/suite')

const sections = {
  kernels: require('./kernels'),
  npy: require('./npy'),
  csv: require('./csv'),
  files: require('./files'),
  cores: require('./cores'),
  kafka: require('./kafka'),
  spark: require('./spark'),
  rows: require('./rows'),
  topics: require('./topics'),
  fleet: require('./fleet'),
  history: require('./history'),
  latency: require('./latency'),
  cost: require('./cost'),
}

/** Unless it says otherwise, a target must hold at every width, and its size is that of its matrices. */
function complete({ entries, valueOf, atLeast, atMost, ...target }, { scale }) {
  const points = entries.map((entry) => [entry.columns, valueOf(entry)])
  const bound = atLeast === undefined ? `at most ${figure(atMost)}` : `at least ${figure(atLeast)}`
  return {
    points,
    limit: { name: `target: ${bound}`, value: atLeast ?? atMost },
    goal: bound,
    met: points.every(([, value]) => (atLeast === undefined ? value <= atMost : value >= atLeast)),
    size:
      target.size ??
      range(
        entries.map(({ bytes }) => bytes),
        size,
      ),
    reduced: scale < 1,
    plotted: true,
    ...target,
  }
}

/** A row is left out until its section has been measured with it. */
function targetsOf(results) {
  return Object.entries(results)
    .flatMap(([name, result]) => sections[name].targets(result.data).map((target) => complete(target, result)))
    .filter(({ points }) => !points.some(([, value]) => Number.isNaN(value)))
}

function overview(results) {
  const targets = targetsOf(results)
  if (targets.length === 0) return {}
  const rows = targets.map(({ work, size, reduced, measure, points, goal, met, remark }) => [
    work,
    reduced ? `${size} (scaled down)` : size,
    measure,
    points.map(([width]) => width).join(', '),
    points.map(([, value]) => figure(value)).join(', '),
    goal,
    `${met ? 'yes' : '**no**'}${remark ? `, ${remark}` : ''}`,
  ])
  return { summary: table(['Work', 'Size', 'Figure', 'Columns', 'Result', 'Target', 'Met'], rows) }
}

function charts(results) {
  const panels = targetsOf(results)
    .filter(({ plotted }) => plotted)
    .map(({ work, size, measure, points, limit }) => ({
      title: `${work}, ${size}`,
      x: 'columns',
      y: measure,
      categories: points.map(([columns]) => columns),
      series: [{ name: 'kafka-tsqr', points }],
      target: limit,
    }))
  return { summary: { title: 'Each ratio against the number of columns, with its target', panels } }
}

void runSuite({ script: 'bench', page: 'performance.md', sections, overview, charts })
