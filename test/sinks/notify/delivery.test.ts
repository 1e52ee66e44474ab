import { runJob } from '../../../src'
import { until } from '../../helpers/cli'
import { jsonLinesOf, offsetIn, pumpRecords } from '../../helpers/faulty-pump'
import { scratch } from '../../helpers/scratch'
import { incident, setUp, webhooks } from './support'

const webhook = webhooks()
const { file } = scratch()

test('an event on 2,500 devices is three posts, and smaller ones for a receiver that refuses their size', async () => {
  const all = Array.from({ length: 2500 }, (_, i) => incident(`<!channel>${i}`))
  const [roomy, narrow] = [await webhook(), await webhook(({ body }) => (body.incidents.length > 500 ? 413 : 200))]
  for (const { url, incidents } of [roomy, narrow]) {
    const { publish, drain } = await setUp({ notify: [url] })
    await publish(...all)
    await drain()
    expect(incidents().map(({ id }) => id)).toEqual(all.map(({ id }) => id))
  }
  expect([roomy.attempts.length, narrow.accepted.length]).toEqual([3, 5])
  expect(roomy.accepted[0].body.text).toBe(
    '[pumps] 1000 opened on 1000 devices, among them &lt;!channel>0: silent since 1970-01-01T00:00:00.000Z',
  )
})

test('what a receiver has not accepted is sent by the next process, and no secret is said', async () => {
  let status = 200
  const { url, attempts, incidents } = await webhook(() => status)
  const { publish, drain, warnings } = await setUp({
    notify: [`${url.replace('//', '//user:p%40ss%@')}/hook?token=secret`],
  })
  await publish(incident('a'))
  await drain()
  status = 302
  // An open incident is published again at the end of each bounded run.
  await publish(incident('a'), incident('b'), incident('a', 'recovered'))
  await drain()
  expect(warnings).toEqual([
    '--notify: a post failed (it answered 302). Incidents wait and are tried again. Check the URL.',
    '--notify: some incidents were not delivered (it answered 302). tsqr incidents lists them.',
  ])
  status = 200
  await drain()
  await drain()
  expect(incidents().map(({ key, status }) => `${key} ${status}`)).toEqual(['a open', 'b open', 'a recovered'])
  expect(new Set(attempts.map(({ url, headers }) => `${url} ${atob(headers.authorization.slice(6))}`))).toEqual(
    new Set(['/hook?token=secret user:p@ss%']),
  )
})

test('an open alert is repeated before it would time out, after a restart too', async () => {
  const { url, accepted } = await webhook()
  const { publish, drain, follow, clock } = await setUp({ alertmanager: [`${url}/prefix/`] })
  await publish(incident('a'), incident('b'), incident('b', 'recovered'))
  await drain()
  const stop = new AbortController()
  const following = follow(stop.signal)
  await until(() => accepted.length === 2)
  clock.now += 60_000
  await until(() => accepted.length === 3)
  stop.abort()
  await following
  const lives = accepted.map(({ body }) =>
    body.map(({ labels, endsAt }) => `${labels.device} ${Date.parse(endsAt) - 1e12}`),
  )
  expect(lives).toEqual([['a 240000', 'b 45000'], ['a 240000'], ['a 300000']])
  expect(accepted[0].url).toBe('/prefix/api/v2/alerts')
})

test("a file's incidents are sent only when asked for, and a run that finds none is refused", async () => {
  const { url, incidents } = await webhook()
  const input = file('pump.jsonl', jsonLinesOf(pumpRecords({ rows: 300, faults: [offsetIn('pump-1', 250)] })))
  const options = { input, time: 'time', by: ['device'], inProcess: true, notify: [url] }
  const warnings = []
  await runJob({ ...options, learn: 200 }, { onWarning: (text) => warnings.push(text) })
  expect([incidents(), warnings]).toEqual([[], [expect.stringContaining('--notify-history')]])
  await runJob({ ...options, learn: 200, notifyHistory: true })
  expect(incidents()).toMatchObject([{ key: 'pump-1', status: 'open', text: expect.stringContaining('bearing_temp') }])
  await expect(runJob(options)).rejects.toThrow(/--learn/)
})

test('Alertmanager hears of a closing only once it has had time to tell of the opening', async () => {
  const { url, accepted } = await webhook()
  const { publish, follow, clock } = await setUp({ alertmanager: [url] })
  const stop = new AbortController()
  const following = follow(stop.signal)
  await publish(incident('a'))
  await until(() => accepted.length === 1)
  await publish(incident('a', 'recovered'), incident('b'))
  await until(() => accepted.length === 2)
  clock.now += 45_000
  await until(() => accepted.length === 3)
  stop.abort()
  await following
  const lives = accepted.map(({ body }) => body.map(({ labels, endsAt }) => [labels.device, Date.parse(endsAt) - 1e12]))
  expect(lives).toEqual([[['a', 240_000]], [['b', 240_000]], [['a', 45_000]]])
})

test('a mute holds incidents back through restarts, and what still matters is sent after it', async () => {
  const { url, incidents } = await webhook()
  const { publish, drain, order, clock } = await setUp({ notify: [url] })
  let heard = 0
  const news = async () => {
    await drain()
    return incidents()
      .slice(heard, (heard = incidents().length))
      .map(({ key, status, rows }) => `${key} ${status} ${rows}`)
  }
  await publish(incident('p-before'), incident('p-throughout'))
  expect(await news()).toHaveLength(2)
  await order('mute', 'p-*', 60_000)
  await order('unmute', 'p-excepted')
  await publish(...['p-brief', 'p-lasting', 'p-excepted', 'other'].map((key) => incident(key)))
  expect(await news()).toEqual(['p-excepted open 0', 'other open 0'])
  await publish(incident('p-brief', 'recovered'), incident('p-before', 'recovered'), {
    ...incident('p-lasting'),
    rows: 9,
  })
  expect(await news()).toEqual([])
  clock.now += 60_000
  expect(await news()).toEqual(['p-lasting open 9', 'p-before recovered 0'])
  expect(await news()).toEqual([])
})

test('Retry-After is obeyed, as seconds or as a date, and a bounded run does not wait an hour for it', async () => {
  const answers = [
    [429, { 'retry-after': '7' }],
    [503, { 'retry-after': new Date(Date.now() + 25_000).toUTCString() }],
  ]
  const { url, incidents, attempts } = await webhook(() => answers.shift() ?? 200)
  const { publish, drain, clock, warnings } = await setUp({ notify: [url] })
  await publish(incident('a'))
  await drain()
  expect([incidents().length, clock.waits[0]]).toEqual([1, 7000])
  expect(clock.waits[1]).toBeGreaterThan(7000)
  answers.push([429, { 'retry-after': '3600' }])
  await publish(incident('b'))
  await drain()
  expect([attempts.length, warnings.at(-1)]).toEqual([4, expect.stringContaining('not delivered (it answered 429)')])
})

describe('a name stays text', () => {
  const NAME = '<!channel> <users/all> @here [x](http://y) ```\x1b[2J\u202e'
  const crowd = Array.from({ length: 1500 }, (_, i) => incident(`${NAME}${'<&>'.repeat(300)}${i}`))
  const postsTo = async (path, flag, incidents, more) => {
    const { url, accepted } = await webhook()
    const { publish, drain } = await setUp({ [flag]: [url + path], ...more })
    await publish(...incidents)
    await drain()
    return accepted.map(({ body }) => body)
  }
  const DEFUSED = '&lt;!channel> &lt;users/all> ＠here [x] (http://y) ```\\u001b[2J\\u202e'

  test('for a plain webhook and for Alertmanager', async () => {
    const named = [{ ...incident(NAME), kind: 'missing', sensors: [NAME] }]
    const [{ text, incidents }] = await postsTo('', 'notify', named)
    const said = `${DEFUSED}: no readings of ${DEFUSED} since 1970-01-01T00:00:00.000Z`
    expect([text, incidents[0].text, incidents[0].key]).toEqual([`[pumps] ${said}`, said, NAME])
    expect(await postsTo('', 'alertmanager', named)).toMatchObject([
      [{ labels: { device: DEFUSED }, annotations: { summary: said, sensors: DEFUSED } }],
    ])
  })

  test.each([
    ['/services/T012/B034/token', {}, ['text', 'mrkdwn', 'unfurl_links']],
    ['/v1/spaces/AAAA/messages?key=k&token=t', {}, ['text']],
    ['/relay', { notifyFormat: 'google-chat' }, ['text']],
    ['/workflows/0123/triggers/manual/paths/invoke?sig=s', {}, ['type', 'attachments']],
    ['/webhookb2/a@b/IncomingWebhook/c/d', {}, ['type', 'attachments']],
  ])('and the message within its limits at %s', async (path, options, fields) => {
    const bodies = await postsTo(path, 'notify', crowd, options)
    expect(bodies.map(Object.keys)).toEqual([fields, fields])
    const [{ text, attachments }] = bodies
    const shown = text ?? attachments[0].content.body.map(({ inlines }) => inlines[0].text).join('\n')
    expect(shown).toMatch(/^(```\n)?\[pumps\] 1000 opened on 1000 devices\n.*channel.*: silent since .*And 99\d more/s)
    expect(shown).not.toMatch(/[<\u202e]/)
    expect(shown).not.toContain('\x1b')
    expect(Buffer.byteLength(shown)).toBeLessThan(4000)
  })
})
