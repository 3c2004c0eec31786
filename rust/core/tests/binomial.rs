//! The binomial sampler against its distribution. Each χ² test has level α = 10⁻⁵.

use sumwise_core::random::Seed;
use sumwise_core::samplers::binomial;

const DRAWS: usize = 400_000;

/// Pearson's test, after pooling neighbours until 20 draws are expected in each bin.
fn assert_fits(bins: impl Iterator<Item = usize>, chances: &[f64], case: &str) {
    let mut observed = vec![0.0; chances.len()];
    bins.for_each(|bin| observed[bin] += 1.0);
    let scale = observed.iter().sum::<f64>() / chances.iter().sum::<f64>();
    let mut pooled = vec![(0.0, 0.0)];
    let mut expected_later = chances.iter().sum::<f64>() * scale;
    for (seen, chance) in observed.iter().zip(chances) {
        let last = pooled.last_mut().unwrap();
        *last = (last.0 + seen, last.1 + chance * scale);
        expected_later -= chance * scale;
        if last.1 >= 20.0 && expected_later >= 20.0 {
            pooled.push((0.0, 0.0));
        }
    }
    let statistic: f64 = pooled.iter().map(|(o, e)| (o - e) * (o - e) / e).sum();
    // The Wilson–Hilferty cube root makes χ² nearly normal.
    let freedom = pooled.len() as f64 - 1.0;
    let variance = 2.0 / (9.0 * freedom);
    let z = ((statistic / freedom).cbrt() - 1.0 + variance) / variance.sqrt();
    assert!(z < 4.27, "{case}: z = {z}");
}

fn draws(n: u64, p: f64) -> impl Iterator<Item = u64> {
    let mut rng = Seed::from(n).stream(p.to_bits());
    (0..DRAWS).map(move |_| binomial(&mut rng, n, p))
}

#[test]
fn every_method_matches_the_exact_chances() {
    for (n, p) in [
        (1, 0.3),
        (16, 0.5),
        (17, 0.5),
        (19, 0.9),
        (20, 0.5),
        (25, 0.41),
        (99, 0.1),
        (101, 0.1),
        (1000, 0.97),
        (1500, 0.3),
        (1 << 40, 1e-12),
        (10u64.pow(18), 9.9e-18),
        (10u64.pow(18), 1.01e-17),
        (u64::MAX, 2e-17),
    ] {
        let mut log_chance = n as f64 * f64::ln_1p(-p);
        let mut chances = vec![log_chance.exp()];
        for k in 0..n.min(1500) {
            log_chance += ((n - k) as f64 * p / ((k + 1) as f64 * (1.0 - p))).ln();
            chances.push(log_chance.exp());
        }
        let bins = draws(n, p).map(|k| k as usize);
        assert_fits(bins, &chances, &format!("n = {n}, p = {p}"));
    }
}

#[test]
fn huge_counts_have_the_right_shape_and_random_low_bits() {
    // Here the normal limit is off by less than 10⁻⁸.
    let below = |bin: usize| libm::erfc((8.0 - bin as f64 / 20.0) / 2f64.sqrt()) / 2.0;
    let chances: Vec<f64> = (0..320).map(|bin| below(bin + 1) - below(bin)).collect();
    for n in [10u64.pow(18), 10u64.pow(18) + 1, u64::MAX] {
        for p in [0.5, 0.3, 0.99] {
            let case = format!("n = {n}, p = {p}");
            let (mean, spread) = (n as f64 * p, (n as f64 * p * (1.0 - p)).sqrt());
            let bin = |k: u64| (((k as f64 - mean) / spread + 8.0) * 20.0) as usize;
            assert_fits(draws(n, p).map(bin), &chances, &case);
            let low_bits = draws(n, p).map(|k| k as usize % 4096);
            assert_fits(low_bits, &[1.0; 4096], &case);
        }
    }
}
