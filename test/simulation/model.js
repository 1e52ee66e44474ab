// The window rules once more, row by row, with no blocks, batches or restarts. It shares no code with the stages.

function paneRules({ windowMs, hopMs }) {
  const lengthMs = hopMs ?? windowMs ?? Infinity
  const paneOf = (timeMs) => (windowMs === null ? 0 : Math.floor(timeMs / lengthMs) * lengthMs)
  return { lengthMs, paneOf }
}

/** The fate of each row of one partition, given the decisions that were recorded for it. */
function modelPartition(partition, records, decisions, settings) {
  const { lengthMs, paneOf } = paneRules(settings)
  const panes = new Map()
  const letters = []
  const timely = []
  const late = new Map()
  const keepsLate = settings.hopMs === null && !settings.cumulative
  const times = []
  const say = keepsLate ? 15 : 255
  let [watermark, agreedMs] = [-Infinity, -Infinity]
  let strays = { rejected: 0, skipped: 0 }

  const isSealed = (pane) => pane + lengthMs <= watermark
  const earliestOpen = () => panes.get(Math.min(...[...panes.keys()].filter((pane) => !isSealed(pane)))) ?? strays
  const open = (pane) => {
    if (panes.has(pane)) return panes.get(pane)
    panes.set(pane, { start: pane, rows: [], ...strays })
    strays = { rejected: 0, skipped: 0 }
    return panes.get(pane)
  }
  const seals = decisions.filter(({ kind }) => kind === 'seal')
  const sealBefore = (offset) => {
    while (seals[0]?.offset <= offset) {
      const { timeMs, highestMs } = seals[0]
      // One that seals nothing new only publishes late rows.
      seals.shift().sealsNothing = timeMs <= watermark
      if (timeMs <= watermark) continue
      const hasStrays = strays.rejected + strays.skipped > 0
      if (hasStrays && highestMs > -Infinity && !isSealed(paneOf(highestMs))) open(paneOf(highestMs))
      watermark = Math.max(watermark, timeMs)
    }
  }
  const vote = (timeMs) => {
    times.push(timeMs)
    agreedMs = Math.max(agreedMs, times.slice(-say).sort((a, b) => b - a)[say >> 1] ?? -Infinity)
    if (settings.windowMs !== null) watermark = Math.max(watermark, paneOf(agreedMs - settings.graceMs))
  }
  const take = (row, horizonMs) => {
    const reject = (counts, reason) => {
      counts.rejected++
      letters.push(`${row.id} ${reason}`)
    }
    if (row.skipped) return earliestOpen().skipped++
    if (Number.isNaN(row.timeMs)) return reject(earliestOpen(), row.fault)
    if (row.timeMs > horizonMs) return reject(earliestOpen(), 'too-early')
    const isLate = isSealed(paneOf(row.timeMs))
    vote(row.timeMs)
    if (isLate && !keepsLate) return reject(earliestOpen(), 'late')
    if (!isLate) timely.push(row)
    const start = paneOf(row.timeMs)
    if (isLate && !late.has(start)) late.set(start, { start, rows: [], rejected: 0 })
    const pane = isLate ? late.get(start) : open(start)
    return row.fault ? reject(pane, row.fault) : pane.rows.push(row)
  }

  for (const { offset, timeMs: writtenAtMs, rows } of records) {
    sealBefore(offset)
    const horizon = decisions.find((decision) => decision.kind === 'horizon' && decision.offset === offset)
    for (const [index, row] of rows.entries()) {
      take({ ...row, id: `${partition}/${offset}/${index}`, offset, writtenAtMs }, horizon?.timeMs ?? Infinity)
    }
  }
  sealBefore(Infinity)
  return { panes: [...panes.values()], late: [...late.values()], letters, timely, agreedMs }
}

/** The results that these panes must give, in order. */
function modelWindows(panes, settings) {
  const { lengthMs } = paneRules(settings)
  const { windowMs, hopMs, cumulative } = settings
  const backs = Array.from({ length: hopMs === null ? 1 : windowMs / hopMs }, (_, i) => i && i * lengthMs)
  // Rows that were only skipped make no window.
  const filled = panes.filter(({ rows, rejected }) => rows.length + rejected > 0)
  const starts = new Set(filled.flatMap(({ start }) => backs.map((back) => start - back)))
  return [...starts]
    .sort((a, b) => a - b)
    .map((window) => {
      const covered = panes.filter(
        ({ start }) => (cumulative ? starts.has(start) : start >= window) && start < window + (windowMs ?? Infinity),
      )
      const total = (field) => covered.reduce((sum, pane) => sum + pane[field], 0)
      return {
        window,
        rows: covered.flatMap(({ rows }) => rows),
        rejected: total('rejected'),
        skipped: total('skipped'),
      }
    })
}

module.exports = { modelPartition, modelWindows, paneRules }
