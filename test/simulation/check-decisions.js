// The model takes the recorded decisions as given. Here they are judged, so that no row is turned away without cause.
const assert = require('node:assert/strict')
const { checkpointFormat } = require('../../dist/serde/records/checkpoint')

/** `partitions` holds, for each one, its input `records`, its `decisions` and its `timely` rows. */
function checkDecisions(world, run, { partitions, sessions, idleMs }) {
  const { maxSkewMs, graceMs } = run.settings
  const allTimely = partitions.flatMap(({ timely }) => timely)
  for (const { id, timeMs } of allTimely) {
    assert(timeMs <= world.timeline.nowMs + maxSkewMs, `Row ${id}, far in the future, was let in.`)
  }

  for (const [partition, { records, decisions, timely, agreedMs }] of partitions.entries()) {
    for (const { kind, offset, timeMs, highestMs, madeAtMs, sealsNothing } of decisions) {
      if (sealsNothing) continue
      const where = `Partition ${partition} at offset ${offset}`
      const next = records.find((record) => record.offset >= offset)
      const { stops } = sessions.findLast(({ startedAtMs }) => startedAtMs <= madeAtMs)
      if (kind === 'horizon') {
        assert(timeMs >= next.timeMs + maxSkewMs, `${where} turned away a row that was within the skew.`)
      } else if (highestMs === -Infinity) {
        const closed = sealedBefore(world, run, knownSinceMs(world, partition, sessions))
        assert(timeMs <= closed, `${where} was shut out of windows that were open when it was added.`)
      } else if (stops !== null) {
        assert.equal(offset, stops[partition], `${where} was sealed before its stop.`)
      } else if (timeMs + graceMs > ownTime(timely, offset, Math.max(madeAtMs, agreedMs))) {
        // The partition was at its end until its next record was written, and no longer.
        const idleUntilMs = Math.min(madeAtMs, next?.timeMs ?? Infinity)
        const lastRowAtMs = timely.findLast((row) => row.offset < offset)?.writtenAtMs ?? -Infinity
        assert(idleUntilMs - lastRowAtMs >= idleMs, `${where} was taken for idle while it had rows.`)
        const jobTimeMs = jobTime(allTimely, idleUntilMs, idleMs)
        assert(timeMs + graceMs <= jobTimeMs, `${where} sealed a window before the job's time had passed it.`)
      }
    }
  }
}

/** A partition need not be idle to seal what its own rows have passed, as far as the wall clock or the median bears them out. */
function ownTime(timely, offset, limitMs) {
  return Math.min(limitMs, Math.max(...timely.filter((row) => row.offset < offset).map(({ timeMs }) => timeMs)))
}

/** The furthest that the job's time can have got by then: each row's time, run on with the clock once it is old enough. */
function jobTime(rows, atMs, idleMs) {
  const ranOn = ({ timeMs, writtenAtMs }) => timeMs + (atMs - writtenAtMs >= idleMs ? atMs - writtenAtMs : 0)
  return Math.max(...rows.filter(({ writtenAtMs }) => writtenAtMs <= atMs).map(ranOn))
}

/** A bounded session keeps to the partitions that it began with. */
function knownSinceMs(world, partition, sessions) {
  const blind = sessions.filter(({ stops }) => stops !== null && stops.length <= partition)
  return Math.max(world.input[partition].createdAtMs, ...blind.map(({ endedAtMs }) => endedAtMs))
}

/** How far all of the run's first partitions had sealed by then. */
function sealedBefore(world, run, atMs) {
  const sealed = run.manifest.startOffsets.map((_, partition) => {
    const records = world.checkpointRecords(run, 'local', partition)
    const last = records.findLast(({ transaction }) => transaction.endedAtMs <= atMs)
    return last ? checkpointFormat.decode(last.value).local.watermark : -Infinity
  })
  return Math.min(...sealed)
}

module.exports = { checkDecisions }
