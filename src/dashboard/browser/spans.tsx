// The views that a run's summaries answer, for any span of time.
import type { JSX } from 'preact'
import type { State } from '../view'
import { address, choose, chooseSpan, chosenSpan } from './address'
import { useAnswer } from './answers'
import { Finder, ShowMore } from './devices'
import { count, number } from './format'
import { Loadings } from './loadings'
import { Link, Section } from './parts'

const SCALE = 'a device that is like the others has a distance of about 1'

export function SpanPicker({ time }: { time: boolean }): JSX.Element {
  const ends = chosenSpan(true)
  const fields = (['from', 'to'] as const).map((name, i) => (
    <label class="muted">
      {name}{' '}
      <input
        type="datetime-local"
        step={1}
        value={isNaN(ends[i]) ? '' : new Date(ends[i]).toISOString().slice(0, 19).replace(/:00$/, '')}
        onChange={({ currentTarget: { value } }) => choose({ [name]: value ? `${value}Z` : undefined })}
      />
    </label>
  ))
  return (
    <>
      {time && fields}
      {(address.from ?? address.to) && <button onClick={() => chooseSpan([], time)}>Show all</button>}
    </>
  )
}

export function SpanComponents({ state: { key, fleet } }: { state: State }): JSX.Element {
  const answer = useAnswer('span', { key: key ?? undefined, from: address.from, to: address.to })
  return (
    <Loadings
      id="span"
      title={`Principal components of the span${fleet ? ', of all devices' : ''}`}
      {...answer}
      centred
    />
  )
}

export function Comparison(): JSX.Element {
  const { find, rows, from, to } = address
  const { value, failure } = useAnswer('compare', { find, rows, from, to })
  const empty = failure ?? (value ? value.rows.length === 0 && 'No device has such a name.' : 'Comparing…')
  return (
    <Section id="compare" title="The least like their peers first" hint={SCALE} tools={<Finder />} empty={empty}>
      <table class="list">
        <thead>
          <tr>
            {['Device', 'Rank', 'Distance', 'How it differs'].map((title) => (
              <th>{title}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {value?.rows.map(({ key, place, distance, description }) => (
            <tr key={key}>
              <th scope="row">
                <Link to={{ key }}>{key}</Link>
              </th>
              <td class="figure">{count(place)}</td>
              <td class="figure">{number(distance)}</td>
              <td>{description}</td>
            </tr>
          ))}
        </tbody>
      </table>
      {value && <ShowMore {...value} />}
      <p class="muted">{value?.notes.join(' ')}</p>
    </Section>
  )
}

export function AgainstPeers({ device }: { device: string }): JSX.Element {
  const { value, failure } = useAnswer('compare', { find: device, from: address.from, to: address.to })
  const own = value?.rows.find(({ key }) => key === device)
  const empty = failure ?? (value ? !own && `It is not among those compared. ${value.notes.join(' ')}` : 'Comparing…')
  const rank = value && own && `rank ${count(own.place)} of ${count(value.devices)} · ${SCALE}`
  return (
    <Section id="peers" title="Against its peers" hint={rank} empty={empty}>
      <p>
        Its distance is <b>{number(own?.distance)}</b>: {own?.description}.
      </p>
    </Section>
  )
}
