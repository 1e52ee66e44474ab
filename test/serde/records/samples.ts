// One value of each stored record, with every optional part filled.
import { checkpointFormat } from '../../../src/serde/records/checkpoint'
import * as detection from '../../../src/serde/records/detection'
import * as fleet from '../../../src/serde/records/fleet'
import * as state from '../../../src/serde/records/fleet-state'
import { storedMonitorFormat } from '../../../src/runs/migration/checkpoint'
import { partFormat } from '../../../src/serde/records/parts'
import * as pipeline from '../../../src/serde/records/pipeline'
import * as published from '../../../src/serde/records/published'
import { readingsFormat } from '../../../src/serde/records/readings'
import { incidentsCheckpointFormat, rowScoresFormat } from '../../../src/serde/records/row-scores'
import { runFormat } from '../../../src/serde/records/run'

const doubles = (...values) => Float64Array.from(values)
const key = Buffer.from('pump-7')
const window = 1_700_000_000_000
const matrix = { rows: 2, columns: 2, data: doubles(1.5, -2, 0, 1e-300) }
const summary = { rows: 5, weight: 2.5, mean: doubles(1, 2), min: doubles(0, 2), max: doubles(3, 2), matrix }
const share = { partition: 3, rows: 5, blocks: 2, firstOffset: 2 ** 40, lastOffset: 2 ** 40 + 9 }
const tally = { window, ...share, rejected: 1, skipped: 4 }
const sources = [{ offset: 17, index: 1, count: 2, key, timeMs: window, times: doubles(window, window + 1), row: 8 }]

const analysis = {
  r: matrix,
  singularValues: [2.5, 0.5],
  rank: 2,
  condition: 5,
  v: matrix,
  pca: { mean: [1, 2], scale: [3, 1], explainedVariance: [4, 1], explainedVarianceRatio: [0.8, 0.2] },
  regression: {
    terms: ['intercept', 'a'],
    coefficients: [1, 2],
    standardErrors: [3, 4],
    residualStd: 5,
    rSquared: 0.5,
  },
  stuck: ['b'],
  collinear: [['a', 'b']],
  drift: 0.25,
  warnings: ['A warning.'],
}

const checkpoint = {
  positions: [{ channel: 'rows', partition: 3, processedTo: 20, restoreFrom: 17 }],
  local: {
    eventTimeMs: window + 1,
    watermark: -Infinity,
    lastRowAtMs: window + 2,
    windows: [{ tally, bufferedOffset: 17, bufferedIndex: 1 }],
    strays: { rejected: 1, skipped: 2 },
    totals: { rows: 3, rejected: 4, skipped: 5, alarms: 6 },
  },
  gathering: [{ key: `${window}/0`, offsets: [{ channel: 'tree', partition: 3, offset: 6 }] }],
  reduce: { doneThrough: window, admittedAt: [-Infinity, window], waiting: [window] },
  history: { basis: matrix, cumulative: { start: 0, end: window, rejected: 1, skipped: 2, summary } },
}

export const format1Samples = [
  [partFormat, { index: 1, count: 3, data: key }],
  [pipeline.rBlockFormat, { window, round: 1, partition: 3, level: 2, index: 4, summary }],
  [pipeline.sealFormat, { through: Infinity, tallies: [tally] }],
  [pipeline.levelEndFormat, { window: -1000, level: 2 }],
  [pipeline.qBlockFormat, { window, round: 1, index: 4, firstRow: 6, matrix, sources }],
  [pipeline.factorFormat, { matrices: [matrix], parent: '1.0', blocks: 2, rowsBefore: 7 }],
  [pipeline.carryFormat, { window, round: 1, tallies: [tally], first: summary, matrices: [matrix], error: 'A cause.' }],
  [pipeline.decisionFormat, { offset: 17, kind: 'horizon', timeMs: window, highestMs: window - 1 }],
  [checkpointFormat, checkpoint],
  [runFormat, { run: 2, manifest: '{}' }],
  [
    published.resultFormat,
    {
      ...{ window, start: window, end: window + 1000, algo: 'indirect', refine: true, kernel: 'avx2', error: null },
      ...{ rows: 5, rejected: 1, skipped: 4, columns: ['a', 'b'], columnMeans: [1, 2], partitions: [share], analysis },
    },
  ],
  [published.qRowsFormat, { window, partition: 3, firstRow: 6, matrix, sources }],
  [
    published.deadLetterFormat,
    {
      ...{ partition: 3, offset: 17, index: 1, row: 8, timeMs: window, reason: 'missing', column: 'b' },
      ...{ detail: 'A detail.', key, value: key, values: doubles(1, Infinity) },
    },
  ],
  [
    published.scoresFormat,
    {
      partition: 3,
      offset: 17,
      key,
      scores: [{ index: 1, row: 8, timeMs: window, t2: 2, spe: 3, alarm: true, top: ['b'] }],
    },
  ],
]

/** What format 2 added or changed. */
const moment = { timeMs: window, row: 8, index: 7 }
const pause = { ended: 20, longest: 2, rows: 1, since: moment, lastStopIndex: 3 }
const group = {
  ...{ sensors: [1], learnsUntilIndex: 400, learnsUntilMs: window, origins: doubles(1), units: doubles(2) },
  ...{ magnitudes: doubles(3), known: doubles(1, 4), filled: doubles(1, 5), factor: doubles(6, 7, 8), weight: 9 },
  ...{ fading: 0.5, meanErrors: doubles(0.25), meanNoise: 1.5 },
  heldOut: { weight: 1, error: 2, errorSquared: 3, shift: 4, tail: 5 },
}
const episode = {
  ...{ kind: 'fault', open: true, start: moment, lastIndex: 9, endMs: window, evidence: 5, patience: 30, peak: 2 },
  suspects: [{ name: 'a', blame: 1, score: 2, observed: 3, expected: 4 }],
}
const tracker = { episodes: [episode], closings: [{ kind: 'stuck', lastIndex: 3, patience: 120 }] }

export const format2Samples = [
  [detection.notifiedFormat, { offset: 17 }],
  [rowScoresFormat, { entries: doubles(window, 8, 1.5, 1, 4, 5) }],
  [incidentsCheckpointFormat, { merged: [3, 0], monitor: key }],
  [
    storedMonitorFormat,
    {
      ...{ last: moment, adaptsFromIndex: 10, sensors: [{ last: 1, stuck: pause, missing: pause }], tracker },
      pace: { intervals: 5, usualMs: 1000, longestMs: 2000, lastSilenceEndMs: window },
      learnt: { firstMs: window, scoring: true, waiting: [{ timeMs: window, values: doubles(1) }], groups: [group] },
    },
  ],
  [runFormat, { run: 2, manifest: '{}' }],
  [
    checkpointFormat,
    {
      ...checkpoint,
      positions: [{ ...checkpoint.positions[0], leaderEpoch: 4 }],
      local: {
        ...checkpoint.local,
        partial: { offset: 20, rowsTaken: 7, horizonMs: window + 9 },
        windows: [
          {
            ...checkpoint.local.windows[0],
            ...{ bufferedRows: 5, savedRows: 3 },
            saved: { rows: 2, values: matrix.data, sources, firstOffset: 9, lastOffset: 16 },
          },
        ],
      },
      fleet: key,
    },
  ],
  [
    readingsFormat,
    {
      ...{ devices: ['pump-7'], columns: ['a'], readings: doubles(0, window, 8, 1, 17, 1, window) },
      ...{ samples: doubles(1, 2.5), faults: [{ reason: 'missing', column: 'b', detail: 'A detail.' }] },
      progress: { partition: 3, processedTo: 20, watermark: window },
    },
  ],
  [
    fleet.deviceResultFormat,
    {
      ...{ key: 'pump-7', window, start: window, end: window + 1000, shard: 3, kernel: 'avx2', error: null },
      ...{ rows: 5, blocks: 2, rejected: 1, samples: { used: 10, superseded: 2, skipped: 3, rejected: 1 } },
      ...{ columns: ['a', 'b'], absent: ['c'], columnMeans: [1, 2], analysis, statistics: { alarms: 2 } },
    },
  ],
  [
    fleet.deviceQRowsFormat,
    {
      ...{ key: 'pump-7', window, firstRow: 6, matrix, times: doubles(window, window + 1) },
      ...{ origins: doubles(3, 17, 1, 0, 3, 18, 0, 0), input: matrix },
    },
  ],
  [
    detection.incidentFormat,
    {
      ...{ id: 'an-id', key: 'pump-7', kind: 'stuck', status: 'recovered', start: window, end: window + 1 },
      ...{ firstRow: 6, rows: 5, peak: 2.5, sensors: ['a', 'b'], observed: [1, null], expected: [null, 2] },
    },
  ],
  [
    detection.deviceScoresFormat,
    {
      ...{ key: 'pump-7', sensors: ['a', 'b'], warnings: ['A warning.'] },
      scores: [
        {
          ...{ timeMs: window, row: 8, partition: 3, offset: 17, index: 1 },
          ...{ score: 1.5, t2: 2, spe: 3, alarm: true, top: [1], observed: [4], expected: [5] },
        },
      ],
    },
  ],
  [
    state.deviceQBlockFormat,
    {
      ...{ serial: 2, index: 1 },
      rows: {
        key: 'pump-7',
        window,
        firstRow: 6,
        matrix,
        times: doubles(window),
        origins: doubles(3, 17, 1, 0),
        input: null,
      },
    },
  ],
]
