// How incidents are judged against labels. The experiment and the tests share these.

/** An incident announces an event that it overlaps only if it began at most this many rows before. */
const MOST_EARLY_ROWS = 30

const overlap = ([from, to], [start, end]) => from < end && to > start
const covers = (spans, row) => spans.some(([from, to]) => from <= row && row < to)

/** Each server has `learn`, `rows`, `step` in seconds, and its `events` and `incidents` as [first row, row after]. */
function judgeServers(servers) {
  const totals = { events: 0, announced: 0, healthy: 0, inside: 0, falseIncidents: 0, days: 0 }
  for (const { learn, rows, step, events, incidents } of servers) {
    const isAnnounced = (event) =>
      incidents.some((span) => overlap(span, event) && span[0] >= event[0] - MOST_EARLY_ROWS)
    totals.events += events.length
    totals.announced += events.filter(isAnnounced).length
    totals.falseIncidents += incidents.filter((span) => !events.some((event) => overlap(span, event))).length
    totals.days += ((rows - learn) * step) / 86_400
    for (let row = learn; row < rows; row++) {
      if (covers(events, row)) continue
      totals.healthy++
      totals.inside += covers(incidents, row)
    }
  }
  const { events, announced, healthy, inside, falseIncidents, days } = totals
  return { events, announced: announced / events, inside: inside / healthy, falsePerDay: falseIncidents / days }
}

/** Each engine has its `cycles`, and `warnedAt`, the one in which its first incident opened, or NaN. */
function judgeEngines(engines) {
  const leads = engines.map(({ cycles, warnedAt }) => cycles - warnedAt || 0)
  return {
    inTime: leads.filter((lead) => lead >= 20).length,
    tooSoon: leads.filter((lead, i) => lead > 150 && lead > engines[i].cycles / 2).length,
    medianLead: leads.toSorted((a, b) => a - b)[leads.length >> 1],
  }
}

module.exports = { judgeEngines, judgeServers }
