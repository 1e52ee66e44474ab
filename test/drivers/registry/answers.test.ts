import { inspect } from 'node:util'
import { connectRegistry } from '../../../src/drivers/registry'
import { serve } from '../../helpers/registry'

// What a sound registry does is tested against a real one. These are the answers that it cannot be made to give.

let server
let respond
let requests
beforeAll(async () => {
  server = await serve((request, response) => {
    requests.push(request)
    respond(response, request.url)
  })
})
beforeEach(() => void (requests = []))
afterAll(() => server.stop())

const answer = (status, body) => (response) =>
  response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body))
const withLogin = (url) => url.replace('//', '//me:s3%2Fcret@')

async function failureOf(options) {
  const error = await connectRegistry(options)
    .schemaById(1)
    .catch((thrown) => thrown)
  expect(inspect(error)).not.toMatch(/s3(%2F|\/)cret/)
  return `${error.name}: ${error.message}`
}

test.each([
  ['a server error', answer(500, { error_code: 50001 }), /^UnavailableError.*HTTP 500/],
  ['a rate limit', answer(429, ''), /^UnavailableError.*HTTP 429/],
  ["a proxy's 404 page", answer(404, '<html>'), /^UnavailableError.*HTTP 404.*proxy/],
  ['a 404 for the path', answer(404, { error_code: 404 }), /^UnavailableError.*HTTP 404/],
  ['a login page', answer(200, '<html>'), /^UnavailableError.*HTTP 200/],
  ['a redirect', answer(302, 'null'), /^UnavailableError.*HTTP 302/],
  ['a dropped connection', (response) => response.destroy(), /^UnavailableError.*ECONNRESET/],
  ['an endless answer', answer(200, ' '.repeat(9 << 20)), /^UnavailableError.*exceeds 8 MiB/],
  ['a wrong password', answer(401, 's3/cret'), /^TsqrError.*refused the username or password/],
  ['a missing permission', answer(403, ''), /^TsqrError.*denied access to \/schemas\/ids\/1/],
])('%s is reported, without the password', async (_, response, message) => {
  respond = response
  expect(await failureOf({ url: withLogin(server.url) })).toMatch(message)
})

test('silence, before or within an answer, is an outage', async () => {
  for (respond of [() => undefined, (response) => response.writeHead(200).write('{')]) {
    expect(await failureOf({ url: server.url, timeoutMs: 100 })).toMatch(/^UnavailableError.*did not answer in 0.1 s/)
  }
})

test('a refused connection is an outage', async () => {
  const stopped = await serve(() => undefined)
  await stopped.stop()
  expect(await failureOf({ url: withLogin(stopped.url) })).toMatch(/^UnavailableError.*ECONNREFUSED/)
})

test('a URL that is not one is refused without being shown', () => {
  for (const url of ['me:s3cret@127.0.0.1', 'http://me:s3/cret@127.0.0.1', 'http://127.0.0.1:1/cret@127.0.0.1']) {
    expect(() => connectRegistry({ url })).toThrow(/^--registry must be a URL(?!.*cret)/)
  }
})

test('credentials come from the options, else from the URL, and cannot be logged', async () => {
  respond = answer(200, { schema: '"int"' })
  const registry = connectRegistry({ url: withLogin(server.url) })
  await registry.schemaById(1)
  await connectRegistry({ url: withLogin(server.url), password: 'other' }).schemaById(1)
  await connectRegistry({ url: server.url }).schemaById(1)
  const logins = requests.map(({ headers }) => atob(headers.authorization?.slice('Basic '.length) ?? ''))
  expect(logins).toEqual(['me:s3/cret', 'me:other', ''])
  expect(inspect(registry, { depth: null }) + JSON.stringify(registry)).not.toContain('cret')
})

test('a schema is fetched once, and an unknown id is asked for again', async () => {
  const registry = connectRegistry({ url: `${server.url}/base/` })
  respond = answer(404, { error_code: 40403 })
  expect(await registry.schemaById(1)).toBeNull()
  respond = answer(200, { schema: '"int"' })
  await Promise.all([registry.schemaById(1), registry.schemaById(1)])
  expect(await registry.schemaById(1)).toEqual({ type: 'AVRO', text: '"int"', references: [] })
  expect(requests.map(({ url }) => url)).toEqual(['/base/schemas/ids/1', '/base/schemas/ids/1'])
})

test('references that form a circle, never end or are gone do not hang or reject a record', async () => {
  const referringTo = (version) => answer(200, { schema: '"int"', references: [{ subject: 's', version }] })
  respond = referringTo(1)
  expect((await connectRegistry(server).schemaById(1)).references).toEqual(['"int"'])
  respond = (response) => referringTo(requests.length)(response)
  expect(await failureOf(server)).toMatch(/^TsqrError.*more than 256/)
  respond = (response, url) =>
    (url.startsWith('/schemas') ? referringTo(1) : answer(404, { error_code: 40401 }))(response)
  expect(await failureOf(server)).toMatch(/^UnavailableError.*referenced schema \/subjects\/s\/versions\/1/)
})

test("a topic's schemas and their references are found in its context, or else as any others are", async () => {
  const references = ['units', ':.shared:site'].map((subject) => ({ subject, version: 1 }))
  const answers = {
    '/schemas/ids/1': { schema: 'other' },
    '/schemas/ids/1?subject=pumps-value': { schema: 'pump', subject: ':.plant:pumps-value', references },
    '/subjects/:.plant:units/versions/1?deleted=true': { schema: 'units' },
    '/subjects/:.shared:site/versions/1?deleted=true': { schema: 'site' },
  }
  const own = await serve((request, response) => {
    const found = answers[decodeURIComponent(request.url)]
    answer(found ? 200 : 404, found ?? { error_code: 40403 })(response)
  })
  try {
    const registry = connectRegistry({ url: own.url })
    expect(await registry.forTopic('pumps').schemaById(1)).toMatchObject({
      text: 'pump',
      references: ['units', 'site'],
    })
    expect(await registry.forTopic('fans').schemaById(1)).toMatchObject({ text: 'other' })
  } finally {
    await own.stop()
  }
})
