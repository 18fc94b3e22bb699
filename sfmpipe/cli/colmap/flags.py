"""The flags of each command, from COLMAP 3.6 to 4.2. One that is not named here is refused."""

from pathlib import Path

from sfmpipe.cli.colmap.parsing import Flags, switch


def _group(group: str, names: str) -> list[str]:
    return [f"{group}.{name}" for name in names.split()]


_LOGGING = ["log_*"]
_SEEDS = {"random_seed": int, "default_random_seed": int}
_NO_SEED = [*_LOGGING, *_SEEDS]
_OFF, _ON, _EMPTY = ("0",), ("1",), ("",)

EXTRACTOR = Flags(
    required=("database_path", "image_path"),
    used={
        "ImageReader.camera_model": str.upper,
        "ImageReader.camera_params": str,
        "ImageReader.single_camera": switch,
        "ImageReader.mask_path": Path,
        "ImageReader.camera_mask_path": Path,
        "camera_mode": int,
        "FeatureExtraction.max_image_size": int,
        "FeatureExtraction.max_num_features": int,
        "FeatureExtraction.num_threads": int,
        **_SEEDS,
    },
    idle=[
        *_LOGGING,
        "descriptor_normalization",
        "ImageReader.default_focal_length_factor",
        *_group(
            "FeatureExtraction",
            "use_gpu gpu_index first_octave num_octaves octave_resolution peak_threshold edge_threshold "
            "estimate_affine_shape max_num_orientations upright domain_size_pooling dsp_*",
        ),
    ],
    only={
        "image_list_path": _EMPTY,
        "ImageReader.single_camera_per_folder": _OFF,
        "ImageReader.single_camera_per_image": _OFF,
        "ImageReader.existing_camera_id": ("-1",),
        "FeatureExtraction.type": ("SIFT",),
    },
)

MATCHER = Flags(
    required=("database_path",),
    used={
        "FeatureMatching.max_ratio": float,
        "FeatureMatching.min_num_inliers": int,
        "TwoViewGeometry.min_num_inliers": int,
        "FeatureMatching.num_threads": int,
        **_SEEDS,
    },
    idle=[
        *_LOGGING,
        *_group(
            "FeatureMatching",
            "use_gpu gpu_index guided_matching max_num_matches max_distance cross_check "
            "max_error confidence min_num_trials max_num_trials min_inlier_ratio multiple_models "
            "planar_scene compute_relative_pose rig_verification skip_image_pairs_in_same_frame cpu_brute_*",
        ),
        *_group(
            "TwoViewGeometry",
            "max_error confidence max_num_trials min_inlier_ratio multiple_* compute_relative_pose "
            "random_seed *watermark* *stationary_matches* use_degensac use_sampson_refinement",
        ),
        "ExhaustiveMatching.block_size",
        *_group(
            "SequentialMatching",
            "overlap quadratic_overlap expand_rig_images loop_detection* vocab_tree_path num_threads",
        ),
        *_group("VocabTreeMatching", "num_* max_num_features vocab_tree_path"),
        *_group("SpatialMatching", "is_gps ignore_z max_num_neighbors min_num_neighbors max_distance"),
        *_group("TransitiveMatching", "batch_size num_iterations"),
    ],
    only={
        "FeatureMatching.type": ("SIFT", "SIFT_BRUTEFORCE"),
        "FeatureMatching.skip_geometric_verification": _OFF,
        "VocabTreeMatching.match_list_path": _EMPTY,
    },
)

MAPPER = Flags(
    required=("database_path", "image_path", "output_path"),
    used={
        **dict.fromkeys(
            _group(
                "Mapper",
                "ba_refine_focal_length ba_refine_extra_params ba_refine_principal_point multiple_models",
            ),
            switch,
        ),
        **dict.fromkeys(
            _group("Mapper", "max_num_models min_model_size min_num_matches num_threads random_seed"), int
        ),
        **_SEEDS,
    },
    idle=[
        *_LOGGING,
        *_group(
            "Mapper",
            "init_* abs_pose_* tri_* filter_* structure_less_* ba_local_* ba_global_* local_ba_min_tri_angle "
            "ba_use_gpu ba_gpu_index ba_min_num_residuals_* ba_refine_sensor_from_rig extract_colors "
            "ignore_watermarks max_model_overlap max_reg_trials *_focal_length_ratio "
            "max_extra_param fix_existing_* snapshot_*_freq",
        ),
    ],
    only={
        "input_path": _EMPTY,
        "image_list_path": _EMPTY,
        **dict.fromkeys(_group("Mapper", "image_list_path snapshot_path constant_camera_list_path"), _EMPTY),
        "Mapper.max_runtime_seconds": ("-1",),
    },
)

REFINED = _group(
    "BundleAdjustment",
    "refine_focal_length refine_principal_point refine_extra_params refine_points3D refine_rig_from_world "
    "refine_sensor_from_rig",
)
ADJUSTER = Flags(
    required=("input_path", "output_path"),
    used={
        **dict.fromkeys([*REFINED, "BundleAdjustment.refine_extrinsics"], switch),
        "BundleAdjustment.max_num_iterations": int,
        "BundleAdjustmentCeres.max_num_iterations": int,
    },
    idle=[
        *_NO_SEED,
        "BundleAdjustment.backend",
        *_group(
            "BundleAdjustment*",
            "*_tolerance max_linear_solver_iterations use_gpu gpu_index *_num_images_* min_num_residuals_*",
        ),
    ],
    only={
        "BundleAdjustment.constant_rig_from_world_rotation": _OFF,
        "BundleAdjustment.min_track_length": _OFF,
    },
)

UNDISTORTER = Flags(
    required=("image_path", "input_path", "output_path"),
    used={"max_image_size": int, "num_threads": int},
    idle=[*_NO_SEED, "copy_policy", "num_patch_match_src_images"],
    only={
        "output_type": ("COLMAP",),
        "image_list_path": _EMPTY,
        "min_scale": ("0.2",),
        "max_scale": ("2", "2.0"),
        "jpeg_quality": ("-1",),
        **dict.fromkeys(("blank_pixels", "roi_min_x", "roi_min_y"), (*_OFF, "0.0")),
        **dict.fromkeys(("roi_max_x", "roi_max_y"), (*_ON, "1.0")),
    },
)

CONVERTER = Flags(
    required=("input_path", "output_path"),
    used={"output_type": str.upper},
    idle=[*_NO_SEED, "skip_distortion"],
)
