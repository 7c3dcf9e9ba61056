//! Records, safetensors, params.json and configs.

use std::path::Path;

use symparam::burn::prelude::*;
use symparam::burn::store::{ModuleSnapshot, SafetensorsStore};
use symparam::burn::tensor::FloatDType;
use symparam::nn::*;
use symparam::{Order, Params, Random, burn};

use crate::support::{error, paths, tensor, train, values};

/// One of every module.
#[derive(Module, Debug)]
struct All {
    general: Symplectic,
    positive: PositiveSymplectic,
    singular: SingularSymplectic,
    linear: SymplecticLinear,
    deep: SymplecticLinear,
    activation: ActivationShear,
    gradient: GradientShear,
    nets: Vec<SympNet>,
}

impl All {
    fn new(seed: u64, dtype: FloatDType, device: &Device) -> Self {
        macro_rules! init {
            ($config:expr) => {
                $config.with_seed(seed).with_dtype(dtype).init(device)
            };
        }
        let linear = SymplecticLinearConfig::new(2).with_init(Init::Random);
        Self {
            general: init!(SymplecticConfig::new(2).with_init(Init::Random)),
            positive: init!(PositiveSymplecticConfig::new(2).with_init(Init::Random)),
            singular: init!(SingularSymplecticConfig::new(2).with_init(Init::Random)),
            deep: init!(linear.clone().with_shears(6).with_bias(true).with_order(Order::Xpxp)),
            linear: init!(linear),
            activation: init!(ActivationShearConfig::new(2, Side::Upper).with_scale(0.5)),
            gradient: init!(GradientShearConfig::new(2, 3, Side::Lower).with_scale(0.5)),
            nets: vec![
                init!(LaSympNetConfig::new(2)),
                init!(GSympNetConfig::new(2).with_width(2).with_scale(0.5)),
            ],
        }
    }

    fn output(&self, device: &Device) -> Vec<f64> {
        let x = tensor(&symparam::faer::mat![[0.1, -0.2, 0.3, 0.4]], device);
        let x = self.singular.apply(self.positive.apply(self.general.apply(x)));
        let x = self
            .gradient
            .forward(self.activation.forward(self.deep.forward(self.linear.forward(x))));
        values(self.nets.iter().fold(x, |x, net| net.forward(x)))
    }
}

fn load_safetensors<M: Module>(mut module: M, path: &Path) -> Result<M, String> {
    module.load_from(&mut SafetensorsStore::from_file(path)).map_err(|error| error.to_string())?;
    Ok(module)
}

#[test]
fn records_and_safetensors_return_every_bit() {
    for ((device, _), dtype) in
        paths().iter().flat_map(|path| [(path, FloatDType::F64), (path, FloatDType::F32)])
    {
        let (device, folder) = (&device.clone().inner(), tempfile::tempdir().unwrap());
        let (record, tensors) =
            (folder.path().join("all.bpk"), folder.path().join("all.safetensors"));
        let (saved, other) = (All::new(1, dtype, device), All::new(2, dtype, device));
        saved.clone().save_file(&record).unwrap();
        saved.save_into(&mut SafetensorsStore::from_file(&tensors)).unwrap();
        assert_ne!(other.output(device), saved.output(device));
        assert_eq!(other.try_load_file(&record).unwrap().output(device), saved.output(device));
        // A module of the device's default type must not round what it loads.
        let loaded = load_safetensors(All::new(2, FloatDType::F32, device), &tensors).unwrap();
        assert_eq!(loaded.output(device), saved.output(device));
    }
}

#[test]
fn saved_modules_of_format_1_open() {
    let (device, folder) =
        (Device::flex(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures"));
    let expected = std::fs::read_to_string(folder.join("modules-1-output.json")).unwrap();
    let expected: Vec<f64> = serde_json::from_str(&expected).unwrap();
    let fresh = || All::new(0, FloatDType::F64, &device);
    for loaded in [
        fresh().try_load_file(folder.join("modules-1.bpk")).unwrap(),
        load_safetensors(fresh(), &folder.join("modules-1.safetensors")).unwrap(),
    ] {
        assert!(loaded.output(&device).iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-13));
    }
}

#[test]
fn a_file_of_another_structure_is_refused_even_with_as_many_numbers() {
    let (device, folder) = (Device::flex(), tempfile::tempdir().unwrap());
    let (record, tensors) =
        (folder.path().join("layer.bpk"), folder.path().join("layer.safetensors"));
    let config = |d, shears| SymplecticLinearConfig::new(d).with_shears(shears);
    let saved = config(2, 2).init(&device);
    saved.save_into(&mut SafetensorsStore::from_file(&tensors)).unwrap();
    saved.save_file(&record).unwrap();
    for other in [config(1, 6), config(3, 1), config(2, 3), config(2, 2).with_order(Order::Xpxp)] {
        assert!(other.init(&device).try_load_file(&record).is_err());
        assert!(load_safetensors(other.init(&device), &tensors).is_err());
    }
}

#[test]
fn a_trained_layer_exports_to_params_json_and_loads_from_it() {
    for ((device, fused), shears) in paths().iter().flat_map(|path| [(path, None), (path, Some(6))])
    {
        let x = tensor(&Random::new(0).gaussian(5, 6), device);
        let config = SymplecticLinearConfig::new(3)
            .with_order(Order::Xpxp)
            .with_bias(true)
            .with_fused(*fused);
        let config = shears
            .map_or(config.clone(), |count| config.with_shears(count))
            .with_dtype(FloatDType::F64);
        let layer =
            train(config.init(device), 10, 0.03, |layer| layer.forward(x.clone()).square().sum())
                .valid();
        let params = Params::from_json(&layer.to_params().unwrap().to_json()).unwrap();
        assert!(error(layer.matrix(), &Order::Xpxp.from_xxpp(params.matrix().as_ref())) < 1e-12);
        let loaded = config.init_from_params(&params, device).unwrap().valid();
        let limit = if shears.is_some() { 1e-12 } else { 0.0 };
        assert!(error(loaded.forward(x.clone()), &to_matrix(layer.forward(x))) <= limit);
        for other in [
            config.clone().with_bias(false),
            config.with_order(Order::Xxpp),
            SymplecticLinearConfig::new(2),
        ] {
            assert!(other.init_from_params(&params, device).is_err());
        }
    }
}

#[test]
fn a_config_survives_burns_json() {
    let config = SymplecticLinearConfig::new(2).with_shears(6).with_seed(4).with_init(Init::Random);
    let read =
        SymplecticLinearConfig::load_binary(burn::config::config_to_json(&config).as_bytes())
            .unwrap();
    let matrix = |config: SymplecticLinearConfig| values(config.init(&Device::flex()).matrix());
    assert_eq!(matrix(read), matrix(config));
}
