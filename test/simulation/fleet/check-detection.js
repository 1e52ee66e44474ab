// Judges which rows were scored. What their scores are is judged by an unbroken run, in check-replay.js.
const assert = require('node:assert/strict')
const { deviceScoresFormat, incidentFormat } = require('../../../dist/serde/records/detection')
const { assertSame, decoded } = require('../check')

/** A device's scoring follows a step of its clock within this many rows. */
const FEW_ROWS = 10

function scoresOf(world, run) {
  return decoded(world, run, 'scores', deviceScoresFormat).flatMap(({ key, sensors, scores }) =>
    scores.map((score) => ({ key, sensors, ...score })),
  )
}

const incidentsOf = (world, run) => decoded(world, run, 'incidents', incidentFormat)

/** `rows` has each device's rows as they were sent. */
function checkScores(world, run, rows, { input, isMostlySound }) {
  const scores = scoresOf(world, run)
  for (const { key, trouble, spread } of input.devices) {
    const scored = scores.filter((score) => score.key === key).map(({ timeMs }) => timeMs)
    const sent = (rows.get(key) ?? []).map(({ timeMs }) => timeMs)
    assert(
      scored.every((timeMs) => sent.includes(timeMs)),
      `A row of ${key} was scored that was never sent.`,
    )
    // Rows that come out of order are kept, but not scored.
    if (spread && !isMostlySound) continue
    if (trouble === null) {
      assertSame(scored, sent.slice(sent.length - scored.length), `Scored rows of ${key}`)
      assert(sent.length - scored.length <= run.settings.fleet.learn.rows + FEW_ROWS, `Few rows of ${key} were scored.`)
    } else if (trouble.stepMs !== 0) {
      // Learning and a step each cost rows, and there may be a second step, back to the right time.
      const least = sent.length - run.settings.fleet.learn.rows - 3 * FEW_ROWS
      assert(scored.length >= least, `Only ${scored.length} of ${sent.length} rows of ${key} were scored.`)
    }
  }
  for (const { kind, status } of incidentsOf(world, run)) if (status === 'open') world.tally(`${kind} incident`)
}

module.exports = { checkScores, incidentsOf, scoresOf }
