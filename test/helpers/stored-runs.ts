// Jobs that earlier releases wrote and were stopped in, with every topic that they had. The files may never change.
// Each has its `args`, the `files` that those name, and the input that comes `later`. All rows are JSON from 2024-01-01.
//
// matrix-1      2938d56, with --baseline. A row every 6 s in 1h windows; the first is published and the second open.
// matrix-2      2c7cea1, the same without a baseline. It was killed with some waiting rows saved and some not.
// baseline-2    The same with --baseline, and an incident open.
// fleet-2       Telegraf's metrics of three hosts, with --learn and a guessed --every and --hold. Each has a counter and a
//               slow sensor, p3 is spread over partitions, p1 and p3 have incidents open, and readings wait in by-device.
// long-fleet-2  One device whose open window has blocks waiting for their factors, and rows built for the next.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { RecordFormat, versionOf } from '../../src/serde/binary/record-format'

export const FIXTURES = join(__dirname, '../runs/migration/fixtures')
export const bytes = (text) => (text === null ? null : Buffer.from(text, 'base64'))

/** Puts each record at its own offset. A gap of one is a transaction's marker, and what was trimmed is padded. */
async function loadPartition(log, at, { start, end, records }) {
  // Several tasks write these, so their markers may lie side by side. Nothing stored names their offsets.
  if (/\.(results|dead-letters|incidents)$/.test(at.topic))
    return log.append(records.map(([, key, value]) => ({ ...at, key: bytes(key), value: bytes(value) })))
  const writer = await log.fence(`${at.topic}.${at.partition}.loader`)
  const unsent = []
  const stored = new Map(records.map(([offset, key, value]) => [offset, { key: bytes(key), value: bytes(value) }]))
  // Several shards' markers may end the results, and padding in their place would be read as a result.
  if (at.topic.endsWith('.results')) end = Math.min(end, records.at(-1)[0] + 2)
  for (let offset = 0; offset < end; offset++) {
    const isPadding = !stored.has(offset) && (offset < start || unsent.length === 0)
    if (stored.has(offset) || isPadding) unsent.push({ ...at, key: null, value: Buffer.of(0), ...stored.get(offset) })
    else await writer.commit(unsent.splice(0))
  }
  await writer.close()
  if (unsent.length > 0) await log.append(unsent)
  // A trimmed partition may begin with the marker of records that are gone.
  if (start > 0) await log.trim(at, records.at(0)?.[0] ?? end)
}

export async function loadTopics(log, topics) {
  const entries = Object.entries(topics)
  await log.ensureTopics(
    entries.map(([name, { length }]) => {
      return { name, partitions: length, retentionMs: null, compacted: name.endsWith('.notified') }
    }),
  )
  const partitions = entries.flatMap(([topic, all]) => all.map((one, partition) => [{ topic, partition }, one]))
  await Promise.all(partitions.filter(([, { end }]) => end > 0).map(([at, one]) => loadPartition(log, at, one)))
}

/** Loads a fixture as a new job, for `jobs` of `kafkaJobs()`. Its files are written to `folder`. `edit` may change its input. */
export async function loadStoredRun(jobs, name, folder = '', edit = null) {
  const job = jobs.name(name)
  const text = gunzipSync(readFileSync(join(FIXTURES, `${name}.json.gz`))).toString()
  const { args, files, topics, later } = JSON.parse(text.replaceAll(name, job))
  const { [job]: input, ...own } = topics
  for (const record of edit ? input.flatMap(({ records }) => records) : [])
    record[2] = Buffer.from(JSON.stringify(edit(JSON.parse(bytes(record[2]))))).toString('base64')
  await loadTopics(jobs.log, { [job]: input })
  // The manifest names the input topic and its id, which a broker does not give twice.
  const [record] = own[`tsqr.${job}.runs`][0].records
  const format = new RecordFormat('Run', { version: versionOf(bytes(record[2])) })
  const manifest = JSON.parse(format.decode(bytes(record[2])).manifest.replaceAll(name, job))
  if (manifest.inputId) manifest.inputId = await jobs.log.topicId(job)
  record[2] = format.encode({ run: 1, manifest: JSON.stringify(manifest) }).toString('base64')
  await loadTopics(jobs.log, own)
  for (const [file, content] of folder ? Object.entries(files) : []) writeFileSync(join(folder, file), content)
  const parsed = (records) => records.map(([, , value]) => JSON.parse(bytes(value)))
  const send = (records) =>
    jobs.log.append(records.map(([partition, key, value]) => ({ topic: job, partition, key, value })))
  return {
    job,
    args: args.map((arg) => (arg in files ? join(folder, arg) : arg)),
    /** The input's records, parsed: those that it has, and those that `sendLater` adds. */
    stored: input.flatMap(({ records }) => parsed(records)),
    later: parsed(later),
    sendLater: () => send(later.map(([partition, key, value]) => [partition, bytes(key), bytes(value)])),
    send: (values) => send(values.map((value) => [0, null, Buffer.from(JSON.stringify(value))])),
  }
}
